package endpoint

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// grace is how long a server's answer is awaited once it can be done without.
	grace = 50 * time.Millisecond
	// panelSize is how many servers are asked while any of them answers, so that
	// discovery costs a large Cluster no more than a small one.
	panelSize = 5
	// idleLimit is how long a connection is kept for the next question.
	idleLimit = 30 * time.Second
)

// A queryGroup puts one question to several servers at once, again and again.
//
// Each server has a goroutine that owns its connection, and at most one question
// outstanding. That outlives the call that asked it, so a paused server is
// neither waited for again nor sent a new connection at every call.
type queryGroup[T any] struct {
	endpoint *Endpoint
	question func(context.Context, *Conn) (T, error)

	mu      sync.Mutex
	members map[memberID]*member[T]
}

type memberID struct {
	addr  string
	creds Credentials
}

type member[T any] struct {
	wake    chan struct{}
	asked   time.Time // when the outstanding question was put; zero if there is none
	waiting map[chan<- answer[T]]struct{}
}

type answer[T any] struct {
	addr   string // as it was asked
	remote string // as it was resolved
	value  T
	err    error
}

func newQueryGroup[T any](e *Endpoint, question func(context.Context, *Conn) (T, error)) *queryGroup[T] {
	return &queryGroup[T]{endpoint: e, question: question, members: make(map[memberID]*member[T])}
}

// A round is one call's questions.
type round[T any] struct {
	group   *queryGroup[T]
	creds   Credentials
	answers chan answer[T]
	asked   []*member[T]
	pending map[string]bool // by address: whether it is worth waiting for
}

func (g *queryGroup[T]) newRound(creds Credentials, size int) *round[T] {
	return &round[T]{group: g, creds: creds, answers: make(chan answer[T], size), pending: make(map[string]bool)}
}

// ask puts the question to each server, or joins the one that is outstanding.
func (r *round[T]) ask(addrs ...string) {
	g := r.group
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, addr := range addrs {
		id := memberID{addr, r.creds}
		m := g.members[id]
		if m == nil {
			m = &member[T]{wake: make(chan struct{}, 1), waiting: make(map[chan<- answer[T]]struct{})}
			if !g.endpoint.tasks.start(func(ctx context.Context) { g.serve(ctx, id, m) }) {
				continue
			}
			g.members[id] = m
		}
		if m.asked.IsZero() {
			m.asked = time.Now()
			m.wake <- struct{}{}
		}
		m.waiting[r.answers] = struct{}{}
		r.asked = append(r.asked, m)
		r.pending[addr] = time.Since(m.asked) < grace
	}
}

func (r *round[T]) worthWaiting() bool {
	for _, prompt := range r.pending {
		if prompt {
			return true
		}
	}
	return false
}

func (r *round[T]) end() {
	r.group.mu.Lock()
	defer r.group.mu.Unlock()
	for _, m := range r.asked {
		delete(m.waiting, r.answers)
	}
}

// poll asks the first servers of addrs, and the others too if those are slow or
// fail. It returns the good answers that come within grace of the first, one for
// each server, or else the most telling error.
func (g *queryGroup[T]) poll(ctx context.Context, addrs []string, creds Credentials) (good []answer[T], err error) {
	addrs = unique(addrs)
	r := g.newRound(creds, len(addrs))
	defer r.end()
	first := min(len(addrs), panelSize)
	r.ask(addrs[:first]...)
	reserve := addrs[first:]
	timer := time.NewTimer(grace)
	defer timer.Stop()
	for len(good) == 0 || r.worthWaiting() {
		if len(r.pending) == 0 {
			if len(reserve) == 0 {
				return nil, orClosed(err)
			}
			r.ask(reserve...)
			reserve = nil
			continue
		}
		select {
		case a := <-r.answers:
			delete(r.pending, a.addr)
			if a.err == nil && len(good) == 0 || errors.Is(a.err, ErrDenied) && !errors.Is(err, ErrDenied) {
				timer.Reset(grace)
			}
			if a.err != nil {
				err = moreTelling(err, a.err)
			} else if !slices.ContainsFunc(good, func(b answer[T]) bool { return b.remote == a.remote }) {
				good = append(good, a)
			}
		case <-timer.C:
			switch {
			case len(good) > 0:
				return good, nil
			case errors.Is(err, ErrDenied) && len(r.answers) == 0:
				return nil, err
			case len(r.answers) > 0:
				timer.Reset(grace)
			}
			r.ask(reserve...)
			reserve = nil
		case <-ctx.Done():
			if len(good) > 0 {
				return good, nil
			}
			return nil, moreTelling(err, ctx.Err())
		case <-g.endpoint.tasks.ctx.Done():
			return nil, net.ErrClosed
		}
	}
	return good, nil
}

// glance returns one server's answer, if it comes promptly and is no error.
func (g *queryGroup[T]) glance(ctx context.Context, addr string, creds Credentials) (value T, ok bool) {
	r := g.newRound(creds, 1)
	defer r.end()
	if r.ask(addr); !r.worthWaiting() {
		return value, false
	}
	select {
	case a := <-r.answers:
		return a.value, a.err == nil
	case <-time.After(2 * grace): // it may have to connect first
	case <-ctx.Done():
	}
	return value, false
}

// serve answers a member's questions until one fails, or none has come for long.
func (g *queryGroup[T]) serve(ctx context.Context, id memberID, m *member[T]) {
	line := line{endpoint: g.endpoint, memberID: id}
	defer line.close()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(idleLimit):
			if g.retire(id, m) {
				return
			}
		case <-m.wake:
			a := answer[T]{addr: id.addr}
			a.err = line.use(ctx, func(conn *Conn) (err error) {
				a.remote = conn.socket.RemoteAddr().String()
				a.value, err = g.question(ctx, conn)
				return err
			})
			if g.deliver(m, a); a.err != nil && g.retire(id, m) {
				return
			}
		}
	}
}

func (g *queryGroup[T]) deliver(m *member[T], a answer[T]) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for answers := range m.waiting {
		answers <- a // a round has room for one answer from each of its members
	}
	clear(m.waiting)
	m.asked = time.Time{}
}

// retire removes a member, unless it has been asked again meanwhile.
func (g *queryGroup[T]) retire(id memberID, m *member[T]) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.asked.IsZero() {
		delete(g.members, id)
	}
	return m.asked.IsZero()
}

// A line is a connection that is made when it is needed, and closed at an error.
type line struct {
	endpoint *Endpoint
	memberID
	conn *Conn
}

func (l *line) use(ctx context.Context, do func(*Conn) error) (err error) {
	kept := l.conn != nil
	if !kept {
		if l.conn, err = l.endpoint.Connect(ctx, l.addr, l.creds, 0); err != nil {
			return err
		}
	}
	stop := context.AfterFunc(ctx, l.conn.Close)
	err = do(l.conn)
	stop()
	if err == nil {
		return nil
	}
	l.close()
	if kept && isHangUp(err) { // the server may have restarted since the last use
		return l.use(ctx, do)
	}
	return err
}

func (l *line) close() {
	if l.conn != nil {
		l.conn.Close()
		l.conn = nil
	}
}

// moreTelling picks a refusal over any other reply, and a reply over a network error.
func moreTelling(a, b error) error {
	rank := func(err error) int {
		_, network := errors.AsType[net.Error](err)
		switch {
		case err == nil:
			return 0
		case network || isHangUp(err) || errors.Is(err, context.Canceled):
			return 1
		case !errors.Is(err, ErrDenied):
			return 2
		}
		return 3
	}
	if rank(b) > rank(a) {
		return b
	}
	return a
}

func orClosed(err error) error {
	if err == nil {
		return net.ErrClosed
	}
	return err
}

// unique returns the first occurrence of each address, in order.
func unique(addrs []string) []string {
	seen := make(map[string]bool, len(addrs))
	return slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool {
		repeated := seen[addr]
		seen[addr] = true
		return repeated
	})
}
