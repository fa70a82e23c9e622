package pitfalls

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// These tests keep Redis or the proxy busy for long on a loaded machine.
const longWait = 6 * harness.Patience

var noHurry = []string{"--upstream-timeout", longWait.String()}

func TestLargeAndNestedReplies(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.c.Timeout, s.direct.Timeout = longWait, longWait
		s.direct.Must("EVAL", "local t = {} for i = 1, 1000 do t[i] = i end for i = 1, 1001 do redis.call('RPUSH', KEYS[1], unpack(t)) end", "1", "s:list")
		s.c.Must("SET", "s:big", strings.Repeat("0123456789\r\n", 1<<20))
		for _, command := range [][]string{
			{"EVAL", "local t = {} for i = 1, 1000 do t = {i, t, {}} end return t", "1", "s:k"},
			{"GET", "s:big"},
		} {
			if got, want := s.c.Must(command...), s.direct.Must(command...); got.Raw != want.Raw {
				t.Errorf("%s: got %d bytes that differ from Redis's %d", command[0], len(got.Raw), len(want.Raw))
			}
		}
		// Compared as bytes, since decoding a million elements is slow.
		list := func(c *harness.Conn) string {
			pipeline(c, "LRANGE s:list 0 -1; QUIT")
			raw, err := c.Drain()
			harness.Check(t, err)
			return raw
		}
		if got, want := list(s.c), list(s.direct); got != want || !strings.HasPrefix(got, "*1001000\r\n") {
			t.Errorf("LRANGE: got %d bytes that differ from Redis's %d", len(got), len(want))
		}
	}, noHurry...)
}

func TestRequestSplitAtEveryByte(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		wire := harness.Encode("SET", "s:k", "a\r\nb", "EX", "7200") + "*0\r\nGET \"s:\\x6b\"\r\n"
		for cut := range len(wire) {
			s.c.Write(wire[:cut])
			time.Sleep(time.Millisecond)
			s.c.Write(wire[cut:])
			s.c.Expect("OK", "a\r\nb")
		}
	})
}

// A parser that starts again after each read would take minutes.
func TestMillionArguments(t *testing.T) {
	t.Parallel()
	s := startSite(t, harness.BackendProxy, noHurry...)
	const n = 1_000_000
	wire := fmt.Sprintf("*%d\r\n$4\r\nSADD\r\n$3\r\ns:k\r\n%s", n+2, strings.Repeat("$1\r\n7\r\n", n))
	for piece := range slices.Chunk([]byte(wire), 4<<10) {
		s.c.Write(string(piece))
		time.Sleep(50 * time.Microsecond)
	}
	s.c.Expect("1")
}

func TestPipelineWrittenBeforeAnyReplyIsRead(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		const batches, batchSize = 400, 1000
		value := strings.Repeat("v", 100)
		s.c.Must("SET", "lazy:k", value)
		batch := strings.Repeat(harness.Encode("GET", "lazy:k"), batchSize-1) + harness.Encode("INCR", "lazy:n")
		var want strings.Builder
		for i := range batches {
			s.c.Write(batch)
			fmt.Fprintf(&want, "%s:%d\r\n", strings.Repeat("$100\r\n"+value+"\r\n", batchSize-1), i+1)
		}
		s.c.Send("QUIT")
		s.c.Timeout = longWait
		if got, err := s.c.Drain(); got != want.String()+"+OK\r\n" {
			t.Errorf("got %d bytes (%v), want other %d", len(got), err, want.Len()+len("+OK\r\n"))
		}
	}, noHurry...)
}

func TestMassInsertion(t *testing.T) {
	t.Parallel()
	s := startSite(t, harness.BackendProxy, noHurry...)
	const commands = 1_000_000
	input := strings.Repeat(harness.Encode("SET", "lazy:k", strings.Repeat("v", 150)), commands)
	before := residentMB(t, s.Proxy)

	ctx, cancel := context.WithTimeout(t.Context(), 2*longWait)
	defer cancel()
	host, port, err := net.SplitHostPort(s.Addr)
	harness.Check(t, err)
	cli := exec.CommandContext(ctx, "redis-cli", "-h", host, "-p", port, "--pipe")
	cli.Stdin = strings.NewReader(input)
	out, err := cli.CombinedOutput()
	if !strings.Contains(string(out), fmt.Sprintf("errors: 0, replies: %d", commands)) {
		t.Fatalf("redis-cli --pipe: %v\n%s", err, out)
	}
	if grown := residentMB(t, s.Proxy) - before; grown > len(input)>>20/2 {
		t.Errorf("%d MB of commands grew the proxy by %d MB", len(input)>>20, grown)
	}
}

func TestClientThatNeverReads(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		const valueSize, repliesMB = 32 << 10, 512
		s.c.Must("SET", "lazy:big", strings.Repeat("v", valueSize))
		s.c.Must("GET", "lazy:big")
		before := residentMB(t, s.Proxy)

		deaf := s.connect()
		deaf.Write(strings.Repeat(harness.Encode("GET", "lazy:big"), repliesMB<<20/valueSize) + harness.Encode("SET", "done", "1"))
		harness.Eventually(t, "its requests reach Redis", func() bool { return s.direct.Must("EXISTS", "done").Int == 1 })
		for range 100 {
			s.c.Want("OK", "SET", "s:k", "v")
			s.c.Want("v", "GET", "s:k")
		}
		if grown := residentMB(t, s.Proxy) - before; grown > repliesMB/2 {
			t.Errorf("%d MB of unread replies grew the proxy by %d MB", repliesMB, grown)
		}

		deaf.Close()
		harness.Eventually(t, "Redis drops the replies", func() bool { return s.direct.InfoInt("used_memory") < 32<<20 })
	}, noHurry...)
}
