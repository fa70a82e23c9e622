// Package ttipolicy decides how long keys live: it parses rules, finds the rule
// for a key, and works out a key's next deadline from what a command did to it.
//
// The package does no I/O and reads no clock. Callers pass in the time and any
// randomness, so every decision can be replayed.
package ttipolicy
