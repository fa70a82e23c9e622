//go:build !unix || aix

package keyspace

// Without mmap, segments are pointer-free slices on the Go heap, and the
// collector takes one back only when it is wholly empty.

func mapMemory(size int) []byte { return make([]byte, size) }

func unmapMemory([]byte) {}

func discardMemory([]byte, int, int) {}
