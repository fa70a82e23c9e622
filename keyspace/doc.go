// Package keyspace is an in-memory store of strings, hashes and sets with
// Redis's deadlines, expiry strategies and eviction policies. It has no
// network, no protocol and no goroutines; its clocks and randomness are
// injected.
//
// A [Store] is not safe for concurrent use. One goroutine owns it, calls
// [Store.Maintain] between requests, and calls [Store.Close] at the end.
//
// # Views
//
// Data lives outside the Go heap, and reads do not copy it. Every []byte and
// [Entry] that the store hands out is a view: read-only, and valid until the
// next write, delete, flush, Begin, End, Maintain or Close on that store.
// Using a view later reads other data or faults. Lookups and the methods of
// Entry leave views of other keys valid, so several keys can be read at once.
//
// Writes copy their arguments, which must not be views of the same store.
// Lookups, [DB.Delete], [DB.Unlink], [DB.DeleteField] and [DB.RemoveMember]
// do accept views.
//
// # Time
//
// Times are Unix milliseconds by [Options.Now]. As in Redis, a key is still
// there during the millisecond of its deadline and gone after it.
package keyspace
