package harness

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	relayChunk   = 64 << 10 // bytes read at once
	relayBacklog = 4096     // chunks in flight per direction, so that delay does not cap throughput
	relayOpening = 1 << 10  // bytes of each link that a LinkMatcher sees
)

// Relay is a loopback TCP relay that plays the network between a client and
// Redis: slow, cut, silent, rerouted or lossy. It is safe for concurrent use.
type Relay struct {
	Addr string // host:port to connect to

	listener net.Listener
	delay    atomic.Int64
	running  sync.WaitGroup

	mu       sync.Mutex
	changed  *sync.Cond // a link was resumed or cut
	target   string
	filter   ReplyFilter
	silent   bool
	closed   bool
	accepted int
	links    map[*relayLink]struct{}
}

// ReplyFilter is given each reply or push that Redis sends, and returns the bytes
// to pass on in its place, such as its Raw. Links call it concurrently.
type ReplyFilter func(Reply) string

// LinkMatcher picks links by the first bytes that their client sent.
type LinkMatcher func(opening []byte) bool

// AllLinks matches every link.
func AllLinks([]byte) bool { return true }

// relayLink is one relayed connection. Relay.mu guards all but the sockets.
type relayLink struct {
	client, server net.Conn
	opening        []byte
	silent, cut    bool
}

type timedChunk struct {
	data []byte
	due  time.Time
}

// LaunchRelay starts a relay to target on a free loopback port.
func LaunchRelay(target string) (*Relay, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("start relay: %w", err)
	}
	r := &Relay{Addr: listener.Addr().String(), listener: listener, target: target, links: map[*relayLink]struct{}{}}
	r.changed = sync.NewCond(&r.mu)
	r.running.Go(r.accept)
	return r, nil
}

// StartRelay is LaunchRelay for a test, which closes the relay when it ends.
func StartRelay(t testing.TB, target string) *Relay {
	t.Helper()
	r, err := LaunchRelay(target)
	Check(t, err)
	t.Cleanup(r.Close)
	return r
}

// SetDelay adds d to every round trip, by holding what Redis sends for that long.
func (r *Relay) SetDelay(d time.Duration) { r.delay.Store(int64(d)) }

// SetTarget sends later connections to another address.
func (r *Relay) SetTarget(addr string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.target = addr
}

// SetFilter applies f to later connections, which must speak RESP without TLS.
func (r *Relay) SetFilter(f ReplyFilter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.filter = f
}

// Accepted counts the connections made to the relay so far.
func (r *Relay) Accepted() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.accepted
}

// Cut closes every open link and loses what was in flight. New links work.
func (r *Relay) Cut() { r.CutLinks(AllLinks) }

// CutLinks is Cut for the links that match. It returns how many did.
func (r *Relay) CutLinks(match LinkMatcher) int { return r.eachLink(match, (*relayLink).close) }

// Silence passes nothing on, not even a close, on open and new links, until Resume.
func (r *Relay) Silence() {
	r.mu.Lock()
	r.silent = true
	r.mu.Unlock()
	r.SilenceLinks(AllLinks)
}

// SilenceLinks silences the open links that match, as a firewall does that has
// forgotten them. New links work. It returns how many matched.
func (r *Relay) SilenceLinks(match LinkMatcher) int {
	return r.eachLink(match, func(l *relayLink) { l.silent = true })
}

// Resume ends all silence and delivers what was held back.
func (r *Relay) Resume() {
	r.mu.Lock()
	r.silent = false
	r.mu.Unlock()
	r.eachLink(AllLinks, func(l *relayLink) { l.silent = false })
}

// Close cuts every link and stops listening.
func (r *Relay) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	_ = r.listener.Close()
	r.Cut()
	r.running.Wait()
}

func (r *Relay) eachLink(match LinkMatcher, change func(*relayLink)) (matched int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for l := range r.links {
		if !l.cut && match(l.opening) {
			change(l)
			matched++
		}
	}
	r.changed.Broadcast()
	return matched
}

func (l *relayLink) close() {
	l.cut = true
	_ = l.client.Close()
	_ = l.server.Close()
}

func (r *Relay) accept() {
	for {
		client, err := r.listener.Accept()
		if err != nil {
			return
		}
		r.running.Go(func() { r.serve(client) })
	}
}

func (r *Relay) serve(client net.Conn) {
	r.mu.Lock()
	r.accepted++
	target, filter := r.target, r.filter
	r.mu.Unlock()
	server, err := net.DialTimeout("tcp", target, 5*time.Second)
	if err != nil {
		_ = client.Close()
		return
	}

	l := &relayLink{client: client, server: server}
	r.mu.Lock()
	l.silent = r.silent
	r.links[l] = struct{}{}
	if r.closed {
		l.close()
	}
	r.mu.Unlock()

	requests, replies := make(chan timedChunk, relayBacklog), make(chan timedChunk, relayBacklog)
	var pumps sync.WaitGroup
	pumps.Go(func() { r.readRequests(l, requests) })
	pumps.Go(func() { r.readReplies(l, filter, replies) })
	pumps.Go(func() { r.deliver(l, server, requests) })
	r.deliver(l, client, replies)

	r.mu.Lock()
	l.close()
	delete(r.links, l)
	r.changed.Broadcast()
	r.mu.Unlock()
	pumps.Wait()
}

func (r *Relay) readRequests(l *relayLink, out chan<- timedChunk) {
	defer close(out)
	buf := make([]byte, relayChunk)
	for room := relayOpening; ; {
		n, err := l.client.Read(buf)
		if err != nil {
			return
		}
		if keep := min(n, room); keep > 0 {
			r.mu.Lock()
			l.opening = append(l.opening, buf[:keep]...)
			r.mu.Unlock()
			room -= keep
		}
		out <- timedChunk{data: slices.Clone(buf[:n])}
	}
}

func (r *Relay) readReplies(l *relayLink, filter ReplyFilter, out chan<- timedChunk) {
	defer close(out)
	in := bufio.NewReaderSize(l.server, relayChunk)
	for {
		if _, err := in.Peek(1); err != nil {
			return
		}
		due := time.Now().Add(time.Duration(r.delay.Load()))
		var data []byte
		var reply Reply
		var err error
		if filter == nil {
			data = make([]byte, in.Buffered())
			_, err = io.ReadFull(in, data)
		} else if reply, err = ReadReply(in); err == nil {
			data = []byte(filter(reply))
		}
		if err != nil {
			return
		}
		out <- timedChunk{data, due}
	}
}

// deliver writes each chunk when it is due, then passes on the end of the
// stream. It drains chunks even after a failure, so that their reader ends.
func (r *Relay) deliver(l *relayLink, to net.Conn, chunks <-chan timedChunk) {
	for c := range chunks {
		sleepPrecisely(c.due)
		r.awaitVoice(l)
		if _, err := to.Write(c.data); err != nil {
			r.mu.Lock()
			l.close()
			r.mu.Unlock()
		}
	}
	r.awaitVoice(l)
	_ = to.(*net.TCPConn).CloseWrite()
}

func (r *Relay) awaitVoice(l *relayLink) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for l.silent && !l.cut {
		r.changed.Wait()
	}
}

// sleepPrecisely spends the last stretch in select(2), because an idle Go
// runtime rounds its timers up to whole milliseconds.
func sleepPrecisely(until time.Time) {
	const coarse = 2 * time.Millisecond
	if until.IsZero() {
		return
	}
	time.Sleep(time.Until(until) - coarse)
	for left := time.Until(until); left > 0; left = time.Until(until) {
		timeout := unix.NsecToTimeval(int64(left))
		_, _ = unix.Select(0, nil, nil, nil, &timeout) // interrupted: sleep the rest
	}
}
