// Package clients runs real client libraries, with their default settings, through
// the built binary. It is a module of its own to keep them out of the main go.mod.
package clients
