// Package netloop serves many connections from one goroutine.
//
// One goroutine means that a request crosses no lock and no core on its way
// through, and that whatever became ready together leaves in one write. On
// Linux it polls the sockets itself, and drives TLS too. On other systems each
// connection has two goroutines that carry bytes to and from the loop.
//
// Except where said, methods may be called only on the loop's goroutine.
package netloop

import (
	"hash/maphash"
	"sync"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
)

// A Loop runs the handlers of its connections, one at a time.
type Loop struct {
	// Budget counts the connections' buffers, and whatever their handlers add.
	Budget *budget.Budget

	poller  *poller
	start   time.Time
	now     time.Duration
	buffers bufferPool
	scratch []byte // where input lands if nothing was left over
	plain   []byte // the same, once TLS has decrypted it
	blocks  blocks
	running bool

	allocated int // in large buffers, since the last collection

	woken, dirty []*Conn // waiting for a call of Received, and for a flush
	pumps        sync.WaitGroup
	pumped       int // open connections that have a pump

	mu      sync.Mutex
	posted  []func()
	stopped bool
}

// New returns a loop that is not running yet.
func New(b *budget.Budget) (*Loop, error) {
	p, err := newPoller()
	if err != nil {
		return nil, err
	}
	return &Loop{
		Budget: b, poller: p, start: time.Now(), scratch: make([]byte, maxGather), buffers: bufferPool{budget: b},
		blocks: blocks{seed: maphash.MakeSeed(), byHash: make(map[uint64]*block)},
	}, nil
}

// Run serves until Stop. It calls maintain between batches of events, and at the
// latest after the time that maintain last returned.
func (l *Loop) Run(maintain func() time.Duration) {
	for l.running = true; l.running; {
		wait := maintain()
		if again := l.Budget.Tick(l.now); again > 0 {
			wait = min(wait, again)
		}
		if len(l.woken) > 0 || len(l.dirty) > 0 {
			wait = 0 // maintain has made work, which may change how long it can wait
		}
		l.poller.wait(l, wait)
		l.settle()
	}
}

// Stop makes Run return.
func (l *Loop) Stop() { l.running = false }

// Close ends a loop that is not running. It runs what is still posted, and then
// closeConns, which must close every connection that is left.
func (l *Loop) Close(closeConns func()) {
	l.mu.Lock()
	l.stopped = true
	l.mu.Unlock()
	l.runPosted()
	closeConns()
	l.pumps.Wait()
	l.poller.close()
}

// Now returns the monotonic time since New, as of the last input or wake-up. So
// it is never earlier than the arrival of the bytes being handled.
func (l *Loop) Now() time.Duration { return l.now }

// Started returns the time from which Now counts.
func (l *Loop) Started() time.Time { return l.start }

func (l *Loop) readClock() { l.now = time.Since(l.start) }

// Post runs f on the loop's goroutine, unless the loop has stopped, in which case
// it returns false. Any goroutine may call it.
func (l *Loop) Post(f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return false
	}
	if l.posted = append(l.posted, f); len(l.posted) == 1 {
		l.poller.wake()
	}
	return true
}

// After runs f on the loop's goroutine once d has passed.
func (l *Loop) After(d time.Duration, f func()) {
	time.AfterFunc(d, func() { l.Post(f) })
}

func (l *Loop) runPosted() {
	l.mu.Lock()
	posted := l.posted
	l.posted = nil
	l.mu.Unlock()
	l.readClock()
	for _, f := range posted {
		f()
	}
}

// settle runs woken handlers and flushes output until neither causes the other.
func (l *Loop) settle() {
	for len(l.woken) > 0 || len(l.dirty) > 0 {
		// Both lists may grow while they are walked.
		for i := 0; i < len(l.woken); i++ {
			c := l.woken[i]
			c.woken = false
			l.readClock()
			c.deliverHeld()
		}
		clear(l.woken)
		l.woken = l.woken[:0]
		for i := 0; i < len(l.dirty); i++ {
			c := l.dirty[i]
			c.dirty = false
			c.flush()
		}
		clear(l.dirty)
		l.dirty = l.dirty[:0]
	}
}
