package nearcache

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// TestInterleavings plays testdata/interleavings.txt, which explains its own form.
func TestInterleavings(t *testing.T) {
	text, err := os.ReadFile("testdata/interleavings.txt")
	if err != nil {
		t.Fatal(err)
	}
	var w *world
	for i, line := range strings.Split(string(text), "\n") {
		if title, ok := strings.CutPrefix(line, "== "); ok {
			w = newWorld(t, 0)
			w.title = title
		} else if line != "" && line[0] != '#' {
			event, want, _ := strings.Cut(line, " -> ")
			if got := w.do(strings.Fields(event)); got != want {
				t.Errorf("line %d (%s), %s: got %q, want %q", i+1, w.title, event, got, want)
			}
		}
	}
}

// A world does for a Cache what the forwarder does, an event at a time.
type world struct {
	*Cache
	t         *testing.T
	title     string
	now       time.Duration
	maxMemory int64
	links     map[string]*link
	link      *link // the one that events are about
	fetches   map[string]*Fetch
}

type link struct {
	*Source
	answeredAsOf time.Duration
}

func newWorld(t *testing.T, maxMemory int64) *world {
	w := &world{t: t, maxMemory: maxMemory, links: map[string]*link{}, fetches: map[string]*Fetch{}}
	config := keyspace.DefaultConfig()
	config.MaxMemory = maxMemory
	store := keyspace.New(config, keyspace.Options{Now: func() int64 { return unix(w.now) }, Seed: 1})
	t.Cleanup(store.Close)
	w.Cache, w.now = New(store.DB(0), time.Second), time.Millisecond
	w.do([]string{"over", "first"})
	w.Heartbeat(w.link.Source, w.now)
	w.do([]string{"beat"})
	return w
}

func unix(now time.Duration) int64 { return 1_000_000 + now.Milliseconds() }

func (w *world) do(words []string) string {
	switch verb, args := words[0], words[1:]; verb {
	case "wait":
		w.now += w.duration(args[0])
	case "over":
		if w.links[args[0]] == nil {
			w.links[args[0]] = &link{Source: w.NewSource(args[0] != "cluster-node")}
			w.links[args[0]].Probed(resp.Reply("-ERR unknown command 'HPTTL'\r\n"))
		}
		w.link = w.links[args[0]]
	case "send":
		w.fetches[args[0]] = w.describe(args[1:])
		w.Begin(w.fetches[args[0]], w.link.Source, w.now)
	case "reply":
		w.link.answeredAsOf = w.fetches[args[0]].sentAt
		w.fetches[args[0]].Take(replyOf(args[1]), w.maxMemory)
	case "pttl":
		f := w.fetches[args[0]]
		ttl, err := strconv.ParseInt(args[1], 10, 64)
		w.check(err)
		if !w.Sound(f, ttl) {
			return "unsound"
		}
		w.Keep(f, ttl, unix(f.sentAt), 0)
		return "sound"
	case "fill":
		w.do(append([]string{"send", "fill"}, args[1:]...))
		w.do([]string{"reply", "fill", args[0]})
		return strings.TrimPrefix(w.do([]string{"pttl", "fill", "-1"}), "sound")
	case "redirect":
		w.fetches[args[0]].Spoil()
	case "join":
		return fmt.Sprint(w.MayJoin(w.describe(args[1:]), w.fetches[args[0]], w.now))
	case "read":
		if reply, _ := w.Find(w.link.Source, readOf(args)); reply == nil {
			return "no copy"
		} else if w.Current(w.link.Source, w.link.answeredAsOf, w.now) {
			return string(reply.Text())
		}
		return "not current"
	case "write":
		w.BeginWrite([]byte(args[0]))
	case "written":
		w.EndWrite([]byte(args[0]))
	case "sweep":
		w.Clear()
		w.BeginSweep()
	case "swept":
		w.Clear()
		w.EndSweep()
	case "lose":
		w.Clear()
	case "script":
		w.Resync(w.now)
	case "push":
		keys := []byte("_\r\n")
		if len(args) > 1 {
			keys = resp.AppendCommand(nil, args[1:]...)
		}
		dropped, flushed := w.Invalidate(w.link.Source, fmt.Appendf(nil, ">2\r\n+%s\r\n%s", args[0], keys), func([]byte) {})
		if flushed {
			w.Clear()
			return fmt.Sprint("flushed ", dropped)
		}
		return fmt.Sprint("dropped ", dropped)
	case "heartbeat":
		name, _ := resp.Reply(w.Heartbeat(w.link.Source, w.now)).Message()
		return cmp.Or(string(name), "none")
	case "beat":
		w.link.answeredAsOf = max(w.link.answeredAsOf, w.link.beatAt)
		swapped, refused := w.link.Beat(replyOf(strings.Join(args, " ")))
		if swapped {
			w.Clear()
		}
		return map[[2]bool]string{{true}: "swapped", {false, true}: "refused", {true, true}: "swapped refused"}[[2]bool{swapped, refused}]
	case "needs-heartbeats":
		return fmt.Sprint(w.link.MayHaveCopies(w.now))
	default:
		w.t.Fatalf("unknown event %q", verb)
	}
	return ""
}

func (w *world) check(err error) {
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	w.check(err)
	return d
}

func (w *world) describe(words []string) *Fetch {
	f := new(Fetch)
	w.Describe(f, w.link.Source, readOf(words))
	return f
}

func readOf(words []string) Read {
	return Read{Name: strings.ToLower(words[0]), Args: bytes.Fields([]byte(strings.Join(words, " ")))}
}

func replyOf(text string) resp.Reply {
	switch {
	case text == "nil":
		return resp.Reply("_\r\n")
	case strings.HasPrefix(text, "-"):
		return resp.Reply(text + "\r\n")
	}
	return fmt.Appendf(nil, "$%d\r\n%s\r\n", len(text), text)
}

// fetch takes GET key as far as its PTTL.
func (w *world) fetch(key string, reply resp.Reply) *Fetch {
	f := w.describe([]string{"GET", key})
	w.Begin(f, w.link.Source, w.now)
	f.Take(reply, w.maxMemory)
	return f
}

func replyOfSize(size int) resp.Reply { return resp.Reply("+" + strings.Repeat("x", size-3) + "\r\n") }

func TestSizeLimits(t *testing.T) {
	for maxMemory, largest := range map[int64]int{0: 1 << 20, 64 << 20: 1 << 20, 1 << 20: 64 << 10} {
		w := newWorld(t, maxMemory)
		fits, over := w.Sound(w.fetch("k", replyOfSize(largest)), -1), w.Sound(w.fetch("k", replyOfSize(largest+1)), -1)
		if !fits || over {
			t.Errorf("maxmemory %d: a reply of %d bytes is kept: %v, and one more: %v", maxMemory, largest, fits, over)
		}
	}
}

func TestAFullCacheThatMayNotEvictKeepsNoMore(t *testing.T) {
	const keys = 32
	w := newWorld(t, 1<<20)
	for i := range keys {
		w.Keep(w.fetch(strconv.Itoa(i), replyOfSize(64<<10)), -1, unix(w.now), 0)
	}
	if !w.Holds([]byte("0")) || w.Holds([]byte(strconv.Itoa(keys-1))) || w.Len() > keys/2 {
		t.Errorf("%d copies of 64 kB in 1 MB, want the earliest that fit", w.Len())
	}
}

func TestACopyKeepsItsBytesAndItsSlack(t *testing.T) {
	const hash, freshUntil = "%1\r\n$1\r\nf\r\n$1\r\nv\r\n", 1<<40 + 7
	w := newWorld(t, 0)
	f := w.fetch("k", resp.Reply(hash))
	w.Keep(f, -1, unix(w.now), freshUntil)
	f.Reset()
	w.Describe(f, w.link.Source, readOf([]string{"GET", "other"}))
	if f.Viable() || string(f.Key()) != "other" {
		t.Errorf("a reused fetch is viable: %v, and has the key %q", f.Viable(), f.Key())
	}
	reply, fresh := w.Find(w.link.Source, readOf([]string{"GET", "k"}))
	if fresh != freshUntil {
		t.Errorf("fresh until %d, want %d", fresh, freshUntil)
	}
	for protocol, want := range map[resp.Protocol]string{resp.RESP3: hash, resp.RESP2: "*2\r\n$1\r\nf\r\n$1\r\nv\r\n"} {
		if got := w.InProtocol(protocol, reply); string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
