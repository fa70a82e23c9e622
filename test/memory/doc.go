// Package memory puts heavy loads through the built binary under the sidecar's limits. Like
// the system, it kills a proxy whose resident memory passes them.
package memory
