// Package standalone compares ttiproxy without an upstream to a real Redis: every
// command that it serves must give Redis's replies, errors, keyspace events and data.
package standalone
