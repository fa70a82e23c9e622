// Package operating checks what the proxy tells its operator: a dry run's counts, why a
// key is gone, the metrics, and whether it is ready.
package operating
