// Package conformance holds the three implementations of the rules to one table,
// testdata/cases.txt: the relay's planner, the record script and the standalone engine.
//
// It lies here, and not under test, because it drives the last two directly.
package conformance
