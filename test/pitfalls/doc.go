// Package pitfalls checks the built binary against the ways in which a proxy in front
// of one Redis is known to go wrong: Redis's own surprises, state that leaks between
// clients, floods, outages and bad input.
package pitfalls
