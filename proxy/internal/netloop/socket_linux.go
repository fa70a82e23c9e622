package netloop

import (
	"io"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket is the transport for a descriptor that the loop polls itself.
type socket struct {
	c        *Conn
	poller   *poller
	fd       int
	serial   int32
	watching uint32
	seenAt   int64 // for pace
	full     bool  // the kernel took only part of the output
	hungUp   bool  // out of the poller, which would report that for ever
}

func (s *socket) watch(op int, events uint32) error {
	s.watching = events
	return unix.EpollCtl(s.poller.epoll, op, s.fd, &unix.EpollEvent{Events: events, Fd: int32(s.fd), Pad: s.serial})
}

// handle acts on events, and returns how many bytes it read.
func (s *socket) handle(events uint32) (size int) {
	c := s.c
	const gone = unix.EPOLLHUP | unix.EPOLLERR
	// What a departed peer left is bounded, so it is read even when paused.
	if events&(unix.EPOLLIN|gone) != 0 && !c.ended {
		size = s.read()
	} else if events&gone != 0 {
		s.hungUp, c.broken = true, true
		_ = s.watch(unix.EPOLL_CTL_DEL, 0) // cannot fail for a watched descriptor
	}
	if events&(unix.EPOLLOUT|gone) != 0 {
		s.full = false
		c.flush()
	}
	return size
}

func (s *socket) read() int {
	scratch := s.c.loop.scratch
	switch n, errno := transfer(unix.SYS_RECVFROM, s.fd, scratch, 0); {
	case errno == unix.EAGAIN || errno == unix.EINTR:
	case errno != 0:
		s.c.end(errno)
		s.update()
	case n == 0:
		s.c.end(io.EOF)
		s.update()
	default:
		s.c.receive(scratch[:n])
		return n
	}
	return 0
}

func (s *socket) send() {
	c := s.c
	if out := c.out.bytes(); len(out) > 0 && !s.full {
		switch n, errno := transfer(unix.SYS_SENDTO, s.fd, out, unix.MSG_NOSIGNAL); errno {
		case 0:
			s.full, c.sent = n < len(out), c.sent+uint64(n)
			c.out.consume(&c.loop.buffers, n)
		case unix.EAGAIN, unix.EINTR:
			s.full = true
		default:
			c.broken = true
		}
	}
	s.update()
}

// transfer does not tell the scheduler of the call, which never blocks.
func transfer(call uintptr, fd int, p []byte, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
	return int(n), errno
}

func (s *socket) update() {
	var events uint32
	if !s.c.paused && !s.c.ended {
		events |= unix.EPOLLIN
	}
	if s.full {
		events |= unix.EPOLLOUT
	}
	if events != s.watching && !s.hungUp && !s.c.closed {
		_ = s.watch(unix.EPOLL_CTL_MOD, events) // cannot fail for a watched descriptor
	}
}

func (s *socket) unsent() int { return 0 }

func (s *socket) closeWrite() {
	_ = unix.Shutdown(s.fd, unix.SHUT_WR) // a peer that is gone needs no telling
}

func (s *socket) close() {
	// Closing alone would leave it watched while a forked child shares it.
	_ = s.watch(unix.EPOLL_CTL_DEL, 0)
	_ = unix.Close(s.fd)
	s.poller.sockets[s.fd] = nil
}
