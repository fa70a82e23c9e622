package netloop

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const maxEvents = 256

type poller struct {
	epoll, wakeup int
	events        [maxEvents]unix.EpollEvent
	sockets       []*socket // by descriptor
	serial        int32
}

func newPoller() (*poller, error) {
	p := &poller{}
	var err error
	if p.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, fmt.Errorf("epoll: %w", err)
	}
	if p.wakeup, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err == nil {
		err = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, p.wakeup, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(p.wakeup)})
	}
	if err != nil {
		p.close()
		return nil, fmt.Errorf("eventfd: %w", err)
	}
	return p, nil
}

// adopt moves a plain socket out of the Go runtime's poller and into ours.
func (p *poller) adopt(c *Conn, conn net.Conn) (transport, error) {
	plain, ok := conn.(syscall.Conn)
	if !ok {
		return newPump(c, conn), nil
	}
	defer func() { _ = conn.Close() }() // the duplicate keeps the socket open
	raw, err := plain.SyscallConn()
	if err != nil {
		return nil, err
	}
	p.serial++
	s := &socket{c: c, poller: p, serial: p.serial}
	var dupErr error
	err = raw.Control(func(fd uintptr) { s.fd, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return nil, err
	}
	if err := s.watch(unix.EPOLL_CTL_ADD, unix.EPOLLIN); err != nil {
		return nil, errors.Join(err, unix.Close(s.fd))
	}
	if missing := s.fd + 1 - len(p.sockets); missing > 0 {
		p.sockets = append(p.sockets, make([]*socket, missing)...)
	}
	p.sockets[s.fd] = s
	return s, nil
}

func (p *poller) wait(l *Loop, timeout time.Duration) {
	// The only error that a valid epoll gives is an interruption.
	n, _ := unix.EpollWait(p.epoll, p.events[:], int((timeout+time.Millisecond-1)/time.Millisecond))
	if n <= 0 {
		l.readClock()
		return
	}
	for _, event := range p.events[:n] {
		if int(event.Fd) == p.wakeup {
			var count [8]byte
			_, _ = unix.Read(p.wakeup, count[:]) // it only has to be reset
			l.runPosted()
		} else if s := p.sockets[event.Fd]; s != nil && s.serial == event.Pad {
			// The serial tells a socket from an earlier one with its descriptor.
			s.handle(event.Events)
		}
	}
}

func (p *poller) wake() {
	_, _ = unix.Write(p.wakeup, []byte{0: 1, 7: 0}) // a full counter wakes the loop too
}

func (p *poller) close() {
	_ = unix.Close(p.epoll)
	if p.wakeup > 0 {
		_ = unix.Close(p.wakeup)
	}
}
