package keyspace

import "golang.org/x/sys/unix"

const discardAdvice = unix.MADV_DONTNEED

// avoidHugePages keeps the kernel from filling discarded gaps in again, and
// from stalling a write while it clears 2 MB.
func avoidHugePages(mem []byte) {
	_ = unix.Madvise(mem, unix.MADV_NOHUGEPAGE) // fails on kernels that have none
}
