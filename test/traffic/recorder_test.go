package traffic

import (
	"bufio"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The test's own commands end in one of these words, and are not recorded.
const (
	barrierWord   = "traffic:barrier"
	bystanderWord = "traffic:bystander"
)

// A connection is one from the proxy to Redis.
type connection struct {
	node    int    // counted from 1 in a Cluster, and otherwise 0
	db      string // selected by its handshake, if any
	resp3   bool
	tracked bool
	shared  bool // it has carried a command of another client
}

// A sent is a command that Redis got.
type sent struct {
	on   *connection
	args []string
}

// A recorder relays connections to Redis, and notes each command before Redis gets it.
type recorder struct {
	mu  sync.Mutex // also guards the fields of each connection
	log []sent
}

// listen returns an address that leads to target. It must be called before the proxy
// starts, as its clean-up waits for the proxy's connections to end.
func (r *recorder) listen(t *testing.T, target string, node int) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			proxy, err := listener.Accept()
			if err != nil {
				return
			}
			redis, err := net.Dial("tcp", target)
			if err != nil {
				t.Error(err)
				_ = proxy.Close()
				continue
			}
			running.Go(func() {
				_, _ = io.Copy(proxy, redis) // either side may close first
				_ = proxy.Close()
			})
			running.Go(func() {
				r.forward(&connection{node: node}, proxy, redis)
				_ = redis.Close()
			})
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return listener.Addr().String()
}

// forward notes all of a write before it passes any on, so that no reply can reach the
// client while the commands behind it are still unrecorded.
func (r *recorder) forward(c *connection, proxy io.Reader, redis io.Writer) {
	in := bufio.NewReaderSize(proxy, 1<<20)
	var held []byte
	for opening := true; ; {
		command, err := harness.ReadReply(in)
		if err != nil {
			return
		}
		args := command.Strings()
		r.mu.Lock()
		if opening = opening && c.noteHandshake(args); !opening {
			switch last := args[len(args)-1]; {
			case last == bystanderWord:
				c.shared = true
			case last != barrierWord && !isHousekeeping(args):
				r.log = append(r.log, sent{c, args})
			}
		}
		r.mu.Unlock()
		if held = append(held, command.Raw...); in.Buffered() == 0 {
			if _, err := redis.Write(held); err != nil {
				return
			}
			held = held[:0]
		}
	}
}

// take returns what was recorded since the last call.
func (r *recorder) take() []sent {
	r.mu.Lock()
	defer r.mu.Unlock()
	log := r.log
	r.log = nil
	return log
}

// describe returns what is known of c so far.
func (r *recorder) describe(c *connection) connection {
	r.mu.Lock()
	defer r.mu.Unlock()
	return *c
}

// noteHandshake reports whether args can be part of a connection's handshake.
func (c *connection) noteHandshake(args []string) bool {
	switch {
	case startsWith(args, "HELLO"):
		c.resp3 = startsWith(args, "HELLO", "3")
	case startsWith(args, "SELECT") && c.db == "":
		c.db = args[1]
	case startsWith(args, "CLIENT", "TRACKING") && c.resp3: // the test's clients speak RESP2
		c.tracked = true
	default:
		return startsWith(args, "AUTH") || startsWith(args, "CLIENT", "SETINFO")
	}
	return true
}

// isHousekeeping reports whether args depend on a timer or on the server's version, more
// than on the client.
func isHousekeeping(args []string) bool {
	probesForPause := startsWith(args, "PEXPIRE") && args[len(args)-1] == "never"
	return probesForPause || startsWith(args, "PING") || startsWith(args, "CONFIG", "GET") || startsWith(args, "CLIENT", "NO-TOUCH") ||
		startsWith(args, "HPTTL") || startsWith(args, "AUTH", "default", "") ||
		startsWith(args, "INFO", "commandstats") || startsWith(args, "INFO", "memory") || startsWith(args, "COMMAND") || startsWith(args, "CLUSTER")
}

func startsWith(args []string, words ...string) bool {
	return len(args) >= len(words) && slices.EqualFunc(args[:len(words)], words, strings.EqualFold)
}
