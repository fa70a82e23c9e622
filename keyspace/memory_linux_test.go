package keyspace

import (
	"os"
	"syscall"
	"testing"
	"time"
	"unsafe"
)

// pagesInCore asks the kernel how many bytes of the store's mappings are resident.
func (r *rig) pagesInCore() (bytes int64) {
	page := os.Getpagesize()
	for _, seg := range r.heap.segments {
		if seg.mem == nil {
			continue
		}
		pages := make([]byte, len(seg.mem)/page)
		_, _, errno := syscall.Syscall(syscall.SYS_MINCORE,
			uintptr(unsafe.Pointer(&seg.mem[0])), uintptr(len(seg.mem)), uintptr(unsafe.Pointer(&pages[0])))
		equal(r.t, "mincore", errno, 0)
		for _, state := range pages {
			bytes += int64(state&1) * int64(page)
		}
	}
	return bytes
}

func TestTheKernelGetsCompactedPagesBack(t *testing.T) {
	r := fragmented(t, "activedefrag", "yes", "active-defrag-ignore-bytes", "1")
	before := r.pagesInCore()
	r.run(time.Second)
	bound := r.Stats().ResidentMemory
	if os.Getpagesize() > unitSize {
		bound = before - 1 // only runs that cover a whole page go back
	}
	between(t, "resident bytes", r.pagesInCore(), 1, bound)
	between(t, "resident bytes before", before, 3*r.Stats().ResidentMemory, 1<<30)
}
