package netloop

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	maxEvents = 256
	// settleAfter is how much input is handled before its output leaves, so that the
	// peers can start on it while we read the rest.
	settleAfter = 8 << 10
	maxRawWait  = 8 * time.Millisecond // less than the runtime's time slice
)

type poller struct {
	epoll, wakeup int
	events        [maxEvents]unix.EpollEvent
	sockets       []*socket // by descriptor
	serial        int32
	pace          pace
	spareCPU      bool // other goroutines can run while the loop keeps its processor
}

func newPoller() (*poller, error) {
	p := &poller{spareCPU: runtime.GOMAXPROCS(0) > 1}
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

// adopt moves a socket out of the Go runtime's poller and into ours.
func (p *poller) adopt(c *Conn, conn net.Conn) (transport, error) {
	under, secure := unwrap(c, conn)
	plain, ok := under.(syscall.Conn)
	if !ok {
		return newPump(c, conn), nil
	}
	defer func() { _ = under.Close() }() // the duplicate keeps the socket open
	raw, err := plain.SyscallConn()
	if err != nil {
		return nil, err
	}
	p.serial++
	s := &socket{c: c, poller: p, serial: p.serial, secure: secure}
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
	if p.sockets[s.fd] = s; secure != nil { // the handshake may have read ahead
		c.loop.Post(func() { s.decrypt(nil) })
	}
	return s, nil
}

func (p *poller) wait(l *Loop, timeout time.Duration) {
	if p.pace.shouldGather(l.now) && timeout > 0 {
		pause := unix.NsecToTimespec(int64(gatherFor))
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&pause)), 0, 0) // waking early is harmless
	}
	n := p.poll(l, timeout)
	if p.pace.batch = n; n <= 0 {
		l.readClock()
		return
	}
	unsettled := 0
	for _, event := range p.events[:n] {
		if int(event.Fd) == p.wakeup {
			var count [8]byte
			_, _ = unix.Read(p.wakeup, count[:]) // it only has to be reset
			l.runPosted()
		} else if s := p.sockets[event.Fd]; s != nil && s.serial == event.Pad {
			// The serial tells a socket from an earlier one with its descriptor.
			size := s.handle(event.Events)
			p.pace.count(&s.seenAt, size)
			if unsettled += size; unsettled >= settleAfter {
				l.settle()
				unsettled = 0
			}
		}
	}
}

// poll returns the number of events. The only error that a valid epoll gives is an
// interruption, which counts as none.
func (p *poller) poll(l *Loop, timeout time.Duration) int {
	millis := func(d time.Duration) int { return int((d + time.Millisecond - 1) / time.Millisecond) }
	if p.pace.batch <= 0 || l.pumped > 0 || !p.spareCPU {
		n, _ := unix.EpollWait(p.epoll, p.events[:], millis(timeout))
		return n
	}
	// Under traffic the wait is short. Told of it, the scheduler would keep taking the
	// processor away and giving it back, and its monitor thread would never rest.
	n, _, _ := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events[0])),
		maxEvents, uintptr(millis(min(timeout, maxRawWait))), 0, 0)
	return int(n)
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
