// Package cost checks how many writes and bytes the proxy costs Redis. The fleet
// scenario of ttibench measures the same at full size.
//
// The tests count and never time. What may grow with time has an allowance for the
// time that really passed, so a slow machine weakens a check but cannot fail it.
package cost
