//go:build !linux

package netloop

import (
	"net"
	"time"
)

// Without epoll every connection is pumped, and the loop waits only for posts.
type poller struct {
	posts chan struct{}
	timer *time.Timer
}

func newPoller() (*poller, error) {
	return &poller{posts: make(chan struct{}, 1), timer: time.NewTimer(0)}, nil
}

func (p *poller) adopt(c *Conn, conn net.Conn) (transport, error) { return newPump(c, conn), nil }

func (p *poller) wait(l *Loop, timeout time.Duration) {
	p.timer.Reset(timeout)
	select {
	case <-p.posts:
	case <-p.timer.C:
	}
	l.runPosted()
}

func (p *poller) wake() {
	select {
	case p.posts <- struct{}{}:
	default:
	}
}

func (p *poller) close() { p.timer.Stop() }
