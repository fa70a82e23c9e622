package faults

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	transactionsAnswered = "transactions answered"
	scriptsAnswered      = "scripts answered by their hash"
	messagesReceived     = "messages received"
	messagesOvertaken    = "messages overtaken between Cluster nodes"

	transactionSize = 40 // enough to span several of the proxy's batches
	pace            = 20 * time.Millisecond
)

// ledger is a list onto which each transaction pushes its number transactionSize times.
type ledger struct {
	key   string
	execs []call
}

func (l *ledger) run(ctx context.Context, a *app) {
	defer a.hangUp()
	for ; ctx.Err() == nil; time.Sleep(5 * pace) {
		pushes := slices.Repeat([][]string{{"RPUSH", l.key, strconv.Itoa(len(l.execs))}}, transactionSize)
		calls := a.pipeline(slices.Concat([][]string{{"MULTI"}}, pushes, [][]string{{"EXEC"}})...)
		l.execs = append(l.execs, calls[len(calls)-1])
	}
}

// judgeLedger checks that each transaction ran whole or not at all, and as its client was told.
func (v *verdict) judgeLedger(l ledger, stored []string) {
	entries := map[string]int{}
	for _, entry := range stored {
		entries[entry]++
	}
	for n, c := range l.execs {
		ran, committed := entries[strconv.Itoa(n)], c.known && !c.reply.Null
		if committed {
			v.counts.add(transactionsAnswered, 1)
		}
		switch {
		case ran != 0 && ran != transactionSize:
			v.violate(l.key, c, "transaction %d of %d writes ran %d", n, transactionSize, ran)
		case committed && ran == 0 && !v.mayBeLost(c):
			v.violate(l.key, c, "transaction %d was acknowledged and lost", n)
		case ran != 0 && (c.reply.Null || c.reply.HasPrefix("EXECABORT")):
			v.violate(l.key, c, "transaction %d was aborted, yet ran", n)
		}
	}
}

// scripter loads a script once on each connection, and then calls it by its hash.
type scripter struct {
	key   string
	calls []call
}

func (s *scripter) run(ctx context.Context, a *app) {
	defer a.hangUp()
	sha := ""
	for ; ctx.Err() == nil; time.Sleep(pace) {
		if sha != "" {
			s.calls = append(s.calls, a.pipeline([]string{"EVALSHA", sha, "1", s.key})...)
		} else if load := a.pipeline([]string{"SCRIPT", "LOAD", "return KEYS[1] -- " + s.key})[0]; load.known {
			sha = load.reply.Text
		}
		if !a.connected() {
			sha = ""
		}
	}
}

func (v *verdict) judgeScripts(s scripter) {
	for _, c := range s.calls {
		switch {
		case c.reply.HasPrefix("NOSCRIPT"):
			v.violate(s.key, c, "NOSCRIPT on the connection that loaded the script")
		case c.known && c.reply.Text != s.key:
			v.violate(s.key, c, "another's reply, %q", c.reply)
		case c.known:
			v.counts.add(scriptsAnswered, 1)
		}
	}
}

// feed is a channel on which one client publishes 0, 1, 2 and so on. Its subscriber, like
// the libraries, subscribes again only when its connection closes.
type feed struct {
	channel   string
	publishes []call
	heard     []call // each reply and message; one with no reply is a closed connection
	latest    atomic.Int64
	published atomic.Int64
}

func (f *feed) publish(ctx context.Context, a *app) {
	defer a.hangUp()
	for ; ctx.Err() == nil; time.Sleep(pace) {
		f.publishes = append(f.publishes, a.pipeline([]string{"PUBLISH", f.channel, strconv.Itoa(len(f.publishes))})...)
		f.published.Add(1)
	}
}

func (f *feed) listen(ctx context.Context, addr string) {
	for ; ctx.Err() == nil; time.Sleep(pace) {
		c, err := harness.Dial(addr)
		if err != nil {
			continue
		}
		keep := context.AfterFunc(ctx, c.Close)
		c.Timeout = 24 * time.Hour // silence is no reason to reconnect
		for err = c.Send("SUBSCRIBE", f.channel); err == nil; {
			var reply harness.Reply
			reply, err = c.Read()
			f.heard = append(f.heard, call{span{time.Now(), time.Now()}, "SUBSCRIBE", reply, err == nil && !reply.IsError()})
			if n, ok := messageNumber(reply); ok {
				f.latest.Store(int64(n))
			}
		}
		keep()
		c.Close()
	}
}

func messageNumber(reply harness.Reply) (int, bool) {
	if len(reply.Elems) != 3 || reply.Elems[0].Text != "message" {
		return 0, false
	}
	n, err := strconv.Atoi(reply.Elems[2].Text)
	return n, err == nil
}

// hears reports whether a message that is published from now on arrives.
func (f *feed) hears() bool {
	next, began := f.published.Load(), time.Now()
	harness.Poll(func() bool { return f.latest.Load() > next || time.Since(began) > generous })
	return f.latest.Load() > next
}

// judgeFeed checks that no message comes twice, and that an open subscription misses
// none that was acknowledged while all was well. Each sidecar may publish on another
// node of a Cluster, and Redis keeps no order between those.
func (v *verdict) judgeFeed(f *feed, inCluster bool) {
	arrives := map[int]bool{}
	for _, c := range f.heard {
		if n, ok := messageNumber(c.reply); ok {
			arrives[n] = true
		}
	}
	seen, last := map[int]bool{}, -1
	for _, c := range f.heard {
		n, ok := messageNumber(c.reply)
		if !ok {
			last = -1
			v.judgeOutageError(f.channel, c)
			continue
		}
		v.counts.add(messagesReceived, 1)
		if seen[n] {
			v.violate(f.channel, c, "message %d came twice", n)
		}
		seen[n] = true
		if !f.publishes[n].known { // one of unknown outcome may land at any time
			continue
		}
		for missed := last + 1; last >= 0 && missed < n; missed++ {
			switch p := f.publishes[missed]; {
			case !p.known || seen[missed] || v.disturbed(p):
			case !arrives[missed]:
				v.violate(f.channel, p, "an open subscription missed message %d", missed)
			case inCluster:
				v.counts.add(messagesOvertaken, 1)
			default:
				v.violate(f.channel, p, "message %d was overtaken", missed)
			}
		}
		last = n
	}
}

func TestTheJudgeSeesViolationsOfConnectionState(t *testing.T) {
	answered := func(kind byte, text string) []call {
		return []call{{reply: harness.Reply{Kind: kind, Text: text}, known: kind != '-'}}
	}
	whole := slices.Repeat([]string{"0"}, transactionSize)
	hear := func(numbers ...string) func(*verdict) {
		f := &feed{publishes: slices.Repeat(answered(':', "1"), 3)}
		for _, n := range numbers { // one that is empty stands for a closed connection
			f.heard = append(f.heard, call{reply: harness.Reply{Elems: []harness.Reply{{Text: "message"}, {}, {Text: n}}}})
		}
		return func(v *verdict) { v.judgeFeed(f, false) }
	}
	for _, tc := range []struct {
		want  string
		judge func(*verdict)
	}{
		{"", func(v *verdict) { v.judgeLedger(ledger{"k", answered('*', "")}, whole) }},
		{"", func(v *verdict) { v.judgeLedger(ledger{"k", []call{{}}}, nil) }},
		{"writes ran", func(v *verdict) { v.judgeLedger(ledger{"k", []call{{}}}, whole[1:]) }},
		{"lost", func(v *verdict) { v.judgeLedger(ledger{"k", answered('*', "")}, nil) }},
		{"aborted", func(v *verdict) { v.judgeLedger(ledger{"k", answered('-', "EXECABORT")}, whole) }},
		{"NOSCRIPT", func(v *verdict) { v.judgeScripts(scripter{"k", answered('-', "NOSCRIPT")}) }},
		{"closed", func(v *verdict) { v.judgeOutageError("k", answered('-', "ERR ttiproxy: upstream unavailable")[0]) }},
		{"", hear("0", "", "2")},
		{"missed", hear("0", "2")},
		{"overtaken", hear("0", "2", "1")},
		{"twice", hear("0", "", "0")},
	} {
		v := &verdict{counts: newTally()}
		tc.judge(v)
		if got := strings.Join(v.violations, "; "); (got == "") != (tc.want == "") || !strings.Contains(got, tc.want) {
			t.Errorf("got %q, want %q", got, tc.want)
		}
	}
}
