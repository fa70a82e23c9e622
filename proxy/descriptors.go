package proxy

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	// reservedFiles are for listeners, probes, HTTP and secret files, and the two below.
	reservedFiles = 32
	// refusalFiles are for clients that are being told that there is no room.
	refusalFiles = 4
	// spareFiles are held open until the limit falls, when all others may be in use.
	spareFiles = 8

	fileLimitInterval = time.Second
)

// descriptors shares out the limit of open files, so that clients cannot take what is
// needed to serve them. A client counts from accept to close, so also during its TLS
// handshake and while it lingers. Goroutines may share it.
type descriptors struct {
	log         *zap.Logger
	maxClients  int
	hasUpstream bool
	places      atomic.Int64  // held by clients that may be served
	refusals    chan struct{} // held by the others

	mu     sync.Mutex
	limit  int // as last seen
	spares []*os.File
}

// A ticket stands for one client's descriptor.
type ticket struct {
	refused bool   // the client may only be told that there is no room
	release func() // may be called more than once
}

func newDescriptors(log *zap.Logger, maxClients int, hasUpstream bool) *descriptors {
	d := &descriptors{log: log, maxClients: maxClients, hasUpstream: hasUpstream, refusals: make(chan struct{}, refusalFiles)}
	d.room()
	for range spareFiles {
		if spare, err := os.Open(os.DevNull); err == nil {
			d.spares = append(d.spares, spare)
		}
	}
	return d
}

// room returns how many clients fit in the limit as it is now.
func (d *descriptors) room() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	limit := openFileLimit()
	room := limit - reservedFiles
	if d.hasUpstream {
		room -= room / 4
	}
	room = max(room, 1)
	if limit != d.limit && room < d.maxClients {
		if limit < d.limit {
			d.closeSpares()
		}
		d.log.Warn("lowered maxclients to fit the limit of open files; raise that with ulimit -n",
			zap.Int("maxclients", room), zap.Int("configured", d.maxClients), zap.Int("open_files", limit))
	}
	d.limit = limit
	return room
}

// watch notices a lowered limit while no client connects, until ctx ends.
func (d *descriptors) watch(ctx context.Context) {
	every(ctx, fileLimitInterval, func() { d.room() })
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closeSpares()
}

func (d *descriptors) closeSpares() {
	for _, spare := range d.spares {
		_ = spare.Close() // nothing was written
	}
	d.spares = nil
}

// take returns a ticket for a new client, if one is left.
func (d *descriptors) take() (ticket, bool) {
	room := int64(d.room())
	if d.places.Add(1) <= room {
		return ticket{release: sync.OnceFunc(func() { d.places.Add(-1) })}, true
	}
	if d.places.Add(-1) > room { // the limit has fallen, and the spares may be all that is free
		return ticket{}, false
	}
	select {
	case d.refusals <- struct{}{}:
		return d.refusal(), true
	default:
		return ticket{}, false
	}
}

// awaitRefusal returns the next ticket to come free for a refusal, unless ctx ends first.
func (d *descriptors) awaitRefusal(ctx context.Context) (ticket, bool) {
	select {
	case d.refusals <- struct{}{}:
		return d.refusal(), true
	case <-ctx.Done():
		return ticket{}, false
	}
}

func (d *descriptors) refusal() ticket {
	return ticket{refused: true, release: sync.OnceFunc(func() { <-d.refusals })}
}
