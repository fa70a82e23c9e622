// Package modes sends short random sequences of commands that affect a TTL to
// ttiproxy in each of its modes, and requires the same replies and TTLs from all.
//
// TTI_SEED picks other sequences; a failure names the seed that made it.
package modes
