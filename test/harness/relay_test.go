package harness

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"
)

func TestRelayDelaysWithoutQueueing(t *testing.T) {
	const delay, commands = 200 * time.Millisecond, 500
	relay := StartRelay(t, StartRedis(t).Addr)
	relay.SetDelay(delay)
	relay.SetFilter(func(r Reply) string { return r.Raw }) // one chunk per reply
	c := Connect(t, relay.Addr)

	start := time.Now()
	c.Write(strings.Repeat(Encode("PING"), commands))
	for range commands {
		c.Expect("PONG")
	}
	if took := time.Since(start); took < delay || took > commands*delay/4 {
		t.Errorf("%d pipelined commands took %v, with a delay of %v", commands, took, delay)
	}
}

func TestRelaySilencesCutsAndReroutes(t *testing.T) {
	first, second := StartRedis(t), StartRedis(t)
	Connect(t, second.Addr).Must("SET", "k", "second")
	relay := StartRelay(t, first.Addr)
	c := Connect(t, relay.Addr)
	c.Must("SET", "k", "first")

	relay.Silence()
	c.Timeout = 100 * time.Millisecond
	if reply, err := c.Client.Do("GET", "k"); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("a silent link gave %q, %v", reply, err)
	}
	relay.Resume()
	c.Timeout = Patience
	c.Expect("first")

	relay.SetTarget(second.Addr)
	relay.SetFilter(func(r Reply) string { return strings.ToUpper(r.Raw) })
	relay.Cut()
	_, err := c.Drain()
	Check(t, err)
	Connect(t, relay.Addr).Want("SECOND", "GET", "k")
}
