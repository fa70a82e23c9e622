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
	secure   *secure // nil without TLS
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
	c, limit := s.c, s.c.readLimit()
	into := c.loop.scratch[:min(limit, maxGather)]
	inPlace := s.secure == nil && c.in.len() > 0 && c.in.spare() >= min(limit, sip)
	if inPlace {
		into = c.in.data[len(c.in.data):][:min(c.in.spare(), limit, maxGather)]
	}
	n, errno := transfer(unix.SYS_RECVFROM, s.fd, into, 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0
	case errno != 0:
		s.end(errno)
		return 0
	case n == 0:
		s.end(io.EOF)
	case inPlace:
		c.in.data = c.in.data[:len(c.in.data)+n]
		c.received(n)
	case s.secure != nil:
		s.decrypt(into[:n])
	default:
		c.receive(into[:n])
	}
	return n
}

func (s *socket) end(err error) {
	s.c.end(err)
	s.update()
}

func (s *socket) send() {
	c := s.c
	if s.secure != nil {
		s.sendSealed()
	}
	for !s.full && !c.broken && c.out.len() > 0 {
		c.out.consume(c.loop, s.sendNow(c.out.next()))
	}
	s.update()
}

func (s *socket) forgetFull() { s.full = false }

func (s *socket) sendNow(p []byte) int {
	if s.secure != nil {
		return s.encrypt(p)
	}
	return s.write(p)
}

func (s *socket) write(p []byte) int {
	if s.full {
		return 0
	}
	switch n, errno := transfer(unix.SYS_SENDTO, s.fd, p, unix.MSG_NOSIGNAL); errno {
	case 0:
		s.full, s.c.sent = n < len(p), s.c.sent+uint64(n)
		return n
	case unix.EAGAIN, unix.EINTR:
		s.full = true
	default:
		s.c.broken = true
	}
	return 0
}

// transfer does not tell the scheduler of the call, which never blocks.
func transfer(call uintptr, fd int, p []byte, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
	return int(n), errno
}

func (s *socket) update() {
	var events uint32
	if !s.c.Paused() && !s.c.ended {
		events |= unix.EPOLLIN
	}
	if s.full {
		events |= unix.EPOLLOUT
	}
	if events != s.watching && !s.hungUp && !s.c.closed {
		_ = s.watch(unix.EPOLL_CTL_MOD, events) // cannot fail for a watched descriptor
	}
}

func (s *socket) unsent() int {
	if s.secure == nil || s.c.broken {
		return 0
	}
	return s.secure.sealed.len()
}

func (s *socket) closeWrite() {
	if s.secure != nil {
		_ = s.secure.conn.CloseWrite() // it only adds an alert to the buffer
		s.sendSealed()
	}
	_ = unix.Shutdown(s.fd, unix.SHUT_WR) // a peer that is gone needs no telling
}

func (s *socket) close() {
	// Closing alone would leave it watched while a forked child shares it.
	_ = s.watch(unix.EPOLL_CTL_DEL, 0)
	_ = unix.Close(s.fd)
	s.poller.sockets[s.fd] = nil
	if s.secure != nil {
		s.secure.sealed.consume(&s.c.loop.buffers, s.secure.sealed.len())
	}
}
