package harness

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Client is a bare RESP connection: no handshake, no retries. An error reply is a
// Reply, not an error. One goroutine may write while another reads.
type Client struct {
	Socket  net.Conn
	Timeout time.Duration // for each read and write; Patience at first
	in      *bufio.Reader
}

// Dial connects to host:port or unix:PATH.
func Dial(addr string) (*Client, error) {
	network := "tcp"
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		network, addr = "unix", path
	}
	socket, err := net.DialTimeout(network, addr, Patience)
	if err != nil {
		return nil, err
	}
	return NewClient(socket), nil
}

// NewClient speaks RESP on an open connection, such as a TLS one.
func NewClient(socket net.Conn) *Client {
	return &Client{Socket: socket, Timeout: Patience, in: bufio.NewReader(socket)}
}

// Write sends bytes as they are.
func (c *Client) Write(raw string) error {
	if err := c.Socket.SetWriteDeadline(time.Now().Add(c.Timeout)); err != nil {
		return err
	}
	_, err := io.WriteString(c.Socket, raw)
	return err
}

// Send sends a command and does not wait for its reply.
func (c *Client) Send(args ...string) error { return c.Write(Encode(args...)) }

// Read returns the next reply or push.
func (c *Client) Read() (Reply, error) {
	if err := c.Socket.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return Reply{}, err
	}
	return ReadReply(c.in)
}

// Do sends a command and returns the next reply.
func (c *Client) Do(args ...string) (Reply, error) {
	if err := c.Send(args...); err != nil {
		return Reply{}, err
	}
	return c.Read()
}

// Drain reads until the server closes or resets the connection, and returns what came.
func (c *Client) Drain() (string, error) {
	if err := c.Socket.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return "", err
	}
	rest, err := io.ReadAll(c.in)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return string(rest), fmt.Errorf("the connection is still open, after %.200q", rest)
	}
	return string(rest), nil
}

// Info returns one field of INFO everything.
func (c *Client) Info(field string) (string, error) {
	reply, err := c.Do("INFO", "everything")
	if err != nil {
		return "", err
	}
	value, ok := reply.Field(field)
	if !ok {
		return "", fmt.Errorf("no field %s in INFO: %.200s", field, reply)
	}
	return value, nil
}

// Close closes the connection. Closing twice is harmless.
func (c *Client) Close() { _ = c.Socket.Close() }

// Conn is a Client that fails its test on an I/O error, so it belongs to the
// test's own goroutine. Conn.Client has the methods that return errors.
type Conn struct {
	*Client
	t testing.TB
}

// Connect dials addr for the length of the test.
func Connect(t testing.TB, addr string) *Conn {
	t.Helper()
	c, err := Dial(addr)
	Check(t, err)
	t.Cleanup(c.Close)
	return &Conn{Client: c, t: t}
}

// Write sends bytes as they are.
func (c *Conn) Write(raw string) {
	c.t.Helper()
	Check(c.t, c.Client.Write(raw))
}

// Send sends a command and does not wait for its reply.
func (c *Conn) Send(args ...string) {
	c.t.Helper()
	c.Write(Encode(args...))
}

// Read returns the next reply or push.
func (c *Conn) Read() Reply {
	c.t.Helper()
	reply, err := c.Client.Read()
	Check(c.t, err)
	return reply
}

// Do sends a command and returns the next reply, which may be an error.
func (c *Conn) Do(args ...string) Reply {
	c.t.Helper()
	reply, err := c.Client.Do(args...)
	if err != nil {
		c.t.Fatalf("%.80q: %v", args, err)
	}
	return reply
}

// Must is Do for a command that must not get an error reply.
func (c *Conn) Must(args ...string) Reply {
	c.t.Helper()
	reply := c.Do(args...)
	if reply.IsError() {
		c.t.Fatalf("%.80q: %s", args, reply)
	}
	return reply
}

// Want sends a command and checks its reply as Expect does.
func (c *Conn) Want(want string, args ...string) {
	c.t.Helper()
	if got := c.Do(args...); !got.matches(want) {
		c.t.Fatalf("%.80q: got %.300q, want %.300q", args, got, want)
	}
}

// Expect reads one reply for each of wants and compares its String form. An error
// need only begin with what is wanted, such as "-WRONGTYPE".
func (c *Conn) Expect(wants ...string) {
	c.t.Helper()
	for _, want := range wants {
		if got := c.Read(); !got.matches(want) {
			c.t.Fatalf("got %.300q, want %.300q", got, want)
		}
	}
}

func (r Reply) matches(want string) bool {
	if r.IsError() {
		return want != "" && strings.HasPrefix(r.String(), want)
	}
	return r.String() == want
}

// Info returns one field of INFO everything.
func (c *Conn) Info(field string) string {
	c.t.Helper()
	value, err := c.Client.Info(field)
	Check(c.t, err)
	return value
}

// InfoInt returns a numeric field of INFO everything.
func (c *Conn) InfoInt(field string) int64 {
	c.t.Helper()
	n, err := strconv.ParseInt(c.Info(field), 10, 64)
	Check(c.t, err)
	return n
}

// ServerMode returns redis_mode of INFO, which Valkey calls server_mode.
func (c *Conn) ServerMode() string {
	c.t.Helper()
	if mode, ok := c.Must("INFO", "server").Field("server_mode"); ok {
		return mode
	}
	return c.Info("redis_mode")
}

// Deadline is PEXPIRETIME for any server: a Unix time in milliseconds, -1 for a key
// without a TTL, or -2 for no key.
func (c *Conn) Deadline(key string) int64 {
	c.t.Helper()
	if Has(c.t, "PEXPIRETIME") {
		return c.Must("PEXPIRETIME", key).Int
	}
	// A TTL gives the exact deadline only if the clock did not tick while it was read.
	for {
		c.Write(Encode("TIME") + Encode("PTTL", key) + Encode("TIME"))
		before, ttl, after := c.readTime(), c.Read(), c.readTime()
		switch {
		case ttl.IsError():
			c.t.Fatalf("PTTL %s: %s", key, ttl)
		case ttl.Int < 0:
			return ttl.Int
		case before == after:
			return before + ttl.Int
		}
	}
}

// readTime reads a reply to TIME, as milliseconds.
func (c *Conn) readTime() int64 {
	c.t.Helper()
	var seconds, micros int64
	_, err := fmt.Sscanf(c.Read().String(), "[%d %d]", &seconds, &micros)
	Check(c.t, err)
	return seconds*1000 + micros/1000
}

// Calls returns how often Redis has run a command, such as "pexpire".
func (c *Conn) Calls(command string) int64 {
	c.t.Helper()
	var calls int64
	if stats, ok := c.Must("INFO", "commandstats").Field("cmdstat_" + command); ok {
		_, err := fmt.Sscanf(stats, "calls=%d", &calls)
		Check(c.t, err)
	}
	return calls
}
