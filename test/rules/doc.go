// Package rules checks what rules do to a key's lifetime, through the built binary
// and over every backend.
//
// Most tests use windows of an hour and read the key's TTL. Where real time has to
// pass, they measure it, so a slow machine weakens a check but cannot fail it.
package rules
