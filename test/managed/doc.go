// Package managed tries "ttiproxy check" on imitations of managed services, which
// refuse some of what Redis allows.
package managed
