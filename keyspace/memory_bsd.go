//go:build unix && !linux && !aix

package keyspace

import "golang.org/x/sys/unix"

// discardAdvice lets the system take the pages when it wants them.
const discardAdvice = unix.MADV_FREE

func avoidHugePages([]byte) {}
