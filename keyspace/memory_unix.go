//go:build unix && !aix

package keyspace

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// mapMemory takes address space from the system. Like the Go runtime, it
// treats a refusal as fatal; maxmemory is the way to stay clear of one.
func mapMemory(size int) []byte {
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		panic(fmt.Sprintf("keyspace: the system refused %d bytes of memory: %v", size, err))
	}
	avoidHugePages(mem)
	return mem
}

// unmapMemory fails only at the system's limit on mappings, where discarding
// the pages loses nothing but address space.
func unmapMemory(mem []byte) {
	if unix.Munmap(mem) != nil {
		discardMemory(mem, 0, len(mem))
	}
}

// discardMemory gives back the whole pages in mem[from:to], which stay mapped.
func discardMemory(mem []byte, from, to int) {
	page := os.Getpagesize()
	if from, to = roundUp(from, page), to/page*page; from < to {
		_ = unix.Madvise(mem[from:to], discardAdvice) // on failure the pages merely stay resident
	}
}
