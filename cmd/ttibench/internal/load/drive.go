package load

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Shape is how many clients send how many commands per round trip.
type Shape struct {
	Clients, Pipeline int
}

// Bulk is the shape for writing or checking a data set.
var Bulk = Shape{Clients: 1, Pipeline: 200}

func (s Shape) String() string {
	switch {
	case s.Pipeline > 1:
		return fmt.Sprintf("%s, pipeline %d", Shape{Clients: s.Clients}, s.Pipeline)
	case s.Clients == 1:
		return "1 client"
	default:
		return fmt.Sprintf("%d clients", s.Clients)
	}
}

// Result is what the clients saw. A latency is that of a whole round trip.
type Result struct {
	Commands, Reads   int
	Elapsed           time.Duration
	P50, P99, Longest time.Duration
}

// Rate returns commands a second.
func (r Result) Rate() float64 { return float64(r.Commands) / r.Elapsed.Seconds() }

// Traffic is a load for the client that checks every reply.
type Traffic struct {
	Shape
	Scripts Scripts
	Length  time.Duration // if zero, the scripts must end by themselves
}

// Drive sends the traffic, with the clients spread evenly over addrs. The first
// wrong reply stops them all.
func (t Traffic) Drive(ctx context.Context, addrs ...string) (Result, error) {
	// One thread, like redis-benchmark, leaves the other cores to the servers.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	var seen tally
	clients := make([]client, t.Clients)
	for i := range clients {
		socket, err := net.DialTimeout("tcp", addrs[i%len(addrs)], harness.Patience)
		if err != nil {
			return Result{}, err
		}
		defer func() { _ = socket.Close() }()
		clients[i] = client{socket: socket, in: bufio.NewReaderSize(socket, 64<<10), script: t.Scripts(i, t.Clients)}
	}
	var running sync.WaitGroup
	start := time.Now()
	for _, c := range clients {
		running.Go(func() {
			for more := true; more && ctx.Err() == nil && (t.Length == 0 || time.Since(start) < t.Length); {
				var err error
				if more, err = c.roundTrip(t.Pipeline, &seen); err != nil {
					fail(err)
				}
			}
		})
	}
	running.Wait()
	return Result{
		Commands: seen.commands, Reads: seen.reads, Elapsed: time.Since(start),
		P50: seen.latency.Quantile(0.5), P99: seen.latency.Quantile(0.99), Longest: seen.latency.Quantile(1),
	}, context.Cause(ctx)
}

type tally struct {
	sync.Mutex
	commands, reads int
	latency         Histogram
}

type client struct {
	socket  net.Conn
	in      *bufio.Reader
	script  Script
	out     []byte
	pending []*Command
}

// roundTrip sends up to depth commands, and reports whether the script may have more.
func (c *client) roundTrip(depth int, seen *tally) (more bool, err error) {
	c.out, c.pending = c.out[:0], c.pending[:0]
	for len(c.pending) < depth {
		command, id := c.script()
		if command == nil {
			break
		}
		c.out, c.pending = command.appendTo(c.out, id), append(c.pending, command)
	}
	if len(c.pending) == 0 {
		return false, nil
	}

	start := time.Now()
	if err := c.socket.SetDeadline(start.Add(harness.Patience)); err != nil {
		return false, err
	}
	if _, err := c.socket.Write(c.out); err != nil {
		return false, err
	}
	reads := 0
	for _, command := range c.pending {
		if err := command.check(c.in); err != nil {
			return false, err
		}
		if command.read {
			reads++
		}
	}
	took := time.Since(start)

	seen.Lock()
	defer seen.Unlock()
	seen.latency.Add(took)
	seen.commands += len(c.pending)
	seen.reads += reads
	return len(c.pending) == depth, nil
}
