// Package differential sends the same bytes to a plain Redis and to ttiproxy, over
// every backend, and requires the same bytes back.
//
// TTI_SEED picks other random streams; a failure names the seed that made it.
package differential
