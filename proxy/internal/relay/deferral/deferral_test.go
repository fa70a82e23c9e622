package deferral

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Each line of a transcript is a call, and after an arrow what it must return. The clock
// moves only by "at". A key is NAME or DB/NAME, and "watch" gives each its window.
var transcripts = map[string]string{
	"a read under WATCH counts when that ends": `
		state -> idle
		watch a=30m b=30m
		watching a -> true
		watching 1/a -> false
		state -> active
		use a
		state -> active waiting
		end -> [a]
		state -> idle
		watching a -> false
		end -> []`,
	"a WATCH of unruled keys is active too": `
		watch
		state -> active`,
	"a read in MULTI counts only if the transaction runs": `
		watch w=30m
		use w
		read r
		exec -> [r w], or if aborted [w]
		exec -> [], or if aborted []
		read r
		end -> []`,
	"keys come once, by database and name": `
		watch b=30m
		use b
		read 1/a c b a b
		exec -> [a b c 1/a], or if aborted [b]`,
	"a stated TTL overrides the uses before it": `
		watch a=30m b=30m
		use a
		settle b -> false
		settle 1/a -> false
		settle a -> true
		settle a -> false
		end -> []`,
	"a write in MULTI takes a renewal over only if it runs": `
		watch w=30m
		use w
		read r
		settle-queued w -> true
		settle-queued r -> true
		exec -> [], or if aborted [w]`,
	"a refused MULTI leaves the WATCH as it was": `
		watch w=30m
		use w
		read r
		settle-queued w -> true
		state -> active
		refused
		state -> active waiting
		exec -> [w], or if aborted [w]`,
	"once a tenth of the TTL is left, the WATCH is given up": `
		at 5s
		watch a=100s b=100s unused=100s
		use b a
		at 94.999s
		overdue -> []
		at 95s
		overdue -> [a b]
		watching a -> false
		watching unused -> true
		end -> []`,
	"the margin is at least 100 ms, but at most half": `
		watch short=500ms tiny=100ms
		use short tiny
		at 49ms
		overdue -> []
		at 50ms
		overdue -> [tiny]
		at 399ms
		overdue -> []
		at 400ms
		overdue -> [short]`,
	"a second WATCH of a key gains it no time": `
		watch a=100s
		use a
		at 50s
		watch a=100s b=100s
		at 90s
		overdue -> [a]
		watching b -> true`,
	"an unknown window waits for the TTL, which counts from when it was asked": `
		watch a=0s
		use a
		at 1000s
		overdue -> []
		ttl a 100s asked 990s -> false
		at 1079s
		overdue -> []
		at 1080s
		overdue -> [a]`,
	"a TTL that was cut after the use is not undone": `
		watch a=100s b=100s unused=100s
		use a b
		at 10s
		ttl a 95s asked 10s -> false
		at 20s
		debts -> [a b]
		overridden 85s -> false
		overridden 84s -> true
		debts -> []
		cancel a
		end -> [b]`,
	"a shortened TTL has lost the WATCH": `
		watch a=100s unused=100s
		use a
		at 10s
		ttl a 89.998s asked 9s -> false
		watching a -> true
		ttl a 89.997s asked 9s -> true
		watching a -> false
		ttl a 1s asked 9s -> false
		ttl unused 1s asked 9s -> false
		watching unused -> false
		end -> []`,
}

func TestTranscripts(t *testing.T) {
	for name, transcript := range transcripts {
		t.Run(name, func(t *testing.T) {
			c := client{t: t}
			for i, line := range strings.Split(strings.TrimSpace(transcript), "\n") {
				call, want, _ := strings.Cut(strings.TrimSpace(line), " -> ")
				if words := strings.Fields(call); len(words) == 0 {
					t.Fatalf("line %d is empty", i+1)
				} else if got := c.do(words[0], words[1:]); got != want {
					t.Fatalf("line %d, %s: got %q, want %q", i+1, call, got, want)
				}
			}
		})
	}
}

type client struct {
	Ledger
	t     *testing.T
	now   time.Duration
	debts []Debt
}

func (c *client) do(verb string, args []string) string {
	switch verb {
	case "at":
		c.now = c.duration(args[0])
	case "watch":
		windows := map[Key]time.Duration{}
		for _, arg := range args {
			name, window, _ := strings.Cut(arg, "=")
			windows[keyOf(name)] = c.duration(window)
		}
		c.Watch(windows, c.now)
	case "use":
		for _, name := range args {
			c.UsedWatched(keyOf(name))
		}
	case "read":
		for _, name := range args {
			c.ReadInTransaction(keyOf(name))
		}
	case "refused":
		c.ForgetTransaction()
	case "watching":
		k := keyOf(args[0])
		return fmt.Sprint(c.Watching(k.DB, []byte(k.Name)))
	case "settle", "settle-queued":
		k := keyOf(args[0])
		return fmt.Sprint(c.Settle(k.DB, []byte(k.Name), verb == "settle-queued"))
	case "ttl":
		return fmt.Sprint(c.LearnTTL(keyOf(args[0]), c.duration(args[1]), c.duration(args[3]), c.now))
	case "overdue":
		return showDebts(c.Overdue(c.now))
	case "debts":
		c.debts = c.Debts()
		return showDebts(c.debts)
	case "overridden":
		return fmt.Sprint(c.debts[0].Overridden(c.duration(args[0]), c.now))
	case "cancel":
		c.Cancel(keyOf(args[0]))
	case "exec":
		ifRan, ifAborted := c.Exec()
		return show(ifRan) + ", or if aborted " + show(ifAborted)
	case "end":
		return show(c.End())
	case "state":
		return map[[2]bool]string{{}: "idle", {true}: "active", {true, true}: "active waiting", {false, true}: "waiting"}[[2]bool{c.Active(), c.Waiting()}]
	default:
		c.t.Fatalf("unknown call %q", verb)
	}
	return ""
}

func (c *client) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		c.t.Fatal(err)
	}
	return d
}

func keyOf(text string) Key {
	if db, name, ok := strings.Cut(text, "/"); ok {
		return Key{int(db[0] - '0'), name}
	}
	return Key{Name: text}
}

func show(keys []Key) string {
	names := make([]string, len(keys))
	for i, k := range keys {
		if names[i] = k.Name; k.DB != 0 {
			names[i] = strconv.Itoa(k.DB) + "/" + k.Name
		}
	}
	return fmt.Sprint(names)
}

func showDebts(debts []Debt) string {
	var keys []Key
	for _, d := range debts {
		keys = append(keys, d.Key)
	}
	return show(keys)
}
