package memory

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	// These are as in deploy/kubernetes.
	memoryCap = 192 << 20
	heapLimit = "GOMEMLIMIT=96MiB"

	timeCap = 3 * time.Minute // for one load
)

var rules = harness.Rules("fixed:* idle=30m", "auto:* idle=auto", "life:* idle=30m max-life=12h")

// A setup is a mode, and what lies before and behind the proxy.
type setup struct {
	name            string
	mode            harness.Mode
	cluster, secure bool
}

var (
	plain  = setup{name: "proxy", mode: harness.ModeProxy}
	cache  = setup{name: "cache", mode: harness.ModeCache}
	setups = []setup{plain, cache, {name: "cluster", mode: harness.ModeProxy, cluster: true}, {name: "TLS", mode: harness.ModeProxy, secure: true}}
)

// A site is the servers of a setup, which the loads take in turn.
type site struct {
	setup
	args   []string
	client *tls.Config // nil without TLS
}

func (s setup) start(t *testing.T) *site {
	args := slices.Concat(rules, []string{"--upstream-timeout", harness.Patience.String()})
	switch {
	case s.cluster:
		return &site{setup: s, args: s.mode.Args(harness.StartCluster(t).URL(), args...)}
	case !s.secure:
		return &site{setup: s, args: s.mode.Args(harness.StartRedis(t).URL(), args...)}
	}
	ca := harness.NewCA(t)
	cert := ca.Issue()
	flags := []string{"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile}
	redis := harness.StartRedisWith(t, harness.RedisOptions{TLS: true, Args: append(flags, "--tls-auth-clients", "no")})
	args = slices.Concat(args, flags, []string{"--upstream-tls-ca-cert-file", ca.CertFile})
	return &site{setup: s, args: s.mode.Args(redis.URL(), args...), client: ca.ClientConfig()}
}

// A rig is a new proxy under the caps, before an empty Redis.
type rig struct {
	*site
	t        *testing.T
	proxy    *harness.Proxy
	deadline time.Time
}

func (s *site) newRig(t *testing.T, args ...string) *rig {
	binary, err := harness.PlainBinary()
	harness.Check(t, err)
	p := harness.StartProxyWith(t, harness.ProxyOptions{Binary: binary, Args: slices.Concat(s.args, args), Env: []string{heapLimit}})
	r := &rig{site: s, t: t, proxy: p, deadline: time.Now().Add(timeCap)}
	stop, stopped := make(chan struct{}), make(chan int)
	go func() { stopped <- r.enforceCap(stop) }()
	t.Cleanup(func() {
		close(stop)
		if peak := <-stopped; peak > memoryCap {
			t.Errorf("the proxy was killed at %d MiB", peak>>20)
		} else {
			t.Logf("the peak was %d MiB", peak>>20)
		}
	})
	r.do("FLUSHALL")
	return r
}

func (r *rig) enforceCap(stop <-chan struct{}) (peak int) {
	for last := false; ; {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.proxy.PID())) // a proxy that is gone fails its clients
		if _, rest, found := strings.Cut(string(status), "VmHWM:"); found {
			kB, _ := strconv.Atoi(strings.Fields(rest)[0])
			peak = kB << 10
		}
		if peak > memoryCap {
			r.proxy.Kill()
		}
		if last || peak > memoryCap {
			return peak
		}
		select {
		case <-stop:
			last = true
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (r *rig) dial() net.Conn {
	r.t.Helper()
	var c net.Conn
	var err error
	if r.client != nil {
		c, err = tls.Dial("tcp", r.proxy.Addr, r.client)
	} else {
		c, err = net.Dial("tcp", r.proxy.Addr)
	}
	harness.Check(r.t, err)
	r.t.Cleanup(func() { _ = c.Close() })
	harness.Check(r.t, c.SetDeadline(r.deadline))
	return c
}

func (r *rig) do(args ...string) harness.Reply {
	r.t.Helper()
	c := harness.NewClient(r.dial())
	defer c.Close()
	reply, err := c.Do(args...)
	if harness.Check(r.t, err); reply.IsError() {
		r.t.Fatalf("%s: %s", args[0], reply)
	}
	return reply
}

func (r *rig) info(field string) int {
	r.t.Helper()
	text, _ := r.do("INFO", "tti").Field(field)
	n, err := strconv.Atoi(text)
	harness.Check(r.t, err)
	return n
}

// An exchange is what a client sends, and exactly what it must get.
type exchange struct{ request, reply []byte }

func (e exchange) times(n int) exchange {
	return exchange{bytes.Repeat(e.request, n), bytes.Repeat(e.reply, n)}
}

func joined(all ...exchange) (e exchange) {
	for _, next := range all {
		e = exchange{append(e.request, next.request...), append(e.reply, next.reply...)}
	}
	return e
}

func command(reply string, args ...string) exchange {
	return exchange{[]byte(harness.Encode(args...)), []byte(reply)}
}

func bulk(value string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(value), value) }

// text returns a value in which no stretch can stand for another.
func text(size int) string {
	var value []byte
	for i := int64(0); len(value) < size; i++ {
		value = append(strconv.AppendInt(value, i, 36), " is the number of this part of the value, and so no two parts are alike. "...)
	}
	return string(value[:size])
}

func (e exchange) send(c net.Conn) error {
	_, err := c.Write(e.request)
	return err
}

func (e exchange) receive(c net.Conn) error {
	got := make([]byte, min(len(e.reply)+200, 32<<10))
	for want := e.reply; len(want) > 0; {
		n, err := c.Read(got)
		if !bytes.HasPrefix(want, got[:n]) {
			return fmt.Errorf("at byte %d, got %.200q, want %.200q", len(e.reply)-len(want), got[:n], want)
		}
		if want = want[n:]; err != nil && (len(want) > 0 || !errors.Is(err, io.EOF)) {
			return err
		}
	}
	return nil
}

// play reads only when it has written all, as most libraries do.
func (e exchange) play(c net.Conn) error {
	if err := e.send(c); err != nil {
		return err
	}
	return e.receive(c)
}

func (r *rig) connect(clients int) []net.Conn {
	conns := make([]net.Conn, clients)
	for i := range conns {
		conns[i] = r.dial()
	}
	return conns
}

// each runs f for all of the clients at once.
func (r *rig) each(conns []net.Conn, f func(net.Conn) error) {
	r.t.Helper()
	errs := make([]error, len(conns))
	var running sync.WaitGroup
	for i, c := range conns {
		running.Go(func() { errs[i] = f(c) })
	}
	running.Wait()
	if errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil }); len(errs) > 0 {
		r.t.Fatalf("%d of %d clients failed, the first with: %v", len(errs), len(conns), errs[0])
	}
}

// play has that many clients make the exchange at once, and checks that nothing stays charged.
func (r *rig) play(clients int, e exchange) {
	r.t.Helper()
	r.each(r.connect(clients), e.play)
	r.wantSettled()
}

func (r *rig) wantSettled() {
	r.t.Helper()
	const ofInfoItself = 256 << 10
	harness.Eventually(r.t, "the budget is free again", func() bool { return r.info("tti_inflight_bytes") < ofInfoItself })
}

// fillCache leaves the proxy holding as many copies as it can.
func (r *rig) fillCache() {
	if r.mode != harness.ModeCache {
		return
	}
	var all []exchange
	value := text(100 << 10)
	for i := range 800 {
		key := fmt.Sprint("fixed:filler", i)
		all = append(all, command("+OK\r\n", "SET", key, value), command(bulk(value), "GET", key))
	}
	c := r.dial()
	for _, e := range all {
		harness.Check(r.t, e.play(c))
	}
	if r.info("tti_cache_evictions") == 0 {
		r.t.Fatal("the cache is not full")
	}
}
