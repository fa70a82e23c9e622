// Package lifetimes checks the edges of the promise through the built binary: that
// nothing carries a key past max-life, that a key in use does not expire, and that
// what did not happen renews nothing. It also checks the rule fields that end a login for good,
// or keep a lock, an index or a companion from ending at the wrong time.
//
// Most tests use long windows and read the key's exact deadline. Where a step has to
// come before a deadline, a machine too slow for that skips the case; it cannot fail it.
package lifetimes
