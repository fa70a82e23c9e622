package standalone

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A difference is a known way in which another server departs from Redis 7.0, which
// standalone follows. It counts only on a server that shows it in the probe.
type difference struct {
	name     string
	probe    string
	settings []string

	// Either a reply is allowed to differ,
	reply func(want, got harness.Reply) bool
	// or commands are left out,
	commands func(args []string) bool
	queued   bool   // (only inside MULTI)
	event    string // or else run, but with this one event not compared.
}

var differences = []difference{
	// Later servers.
	{name: "a SET in the past stores nothing", probe: "SET k v PXAT 1 ; GET k", commands: like(`SET .* PXAT 1`)},
	{name: "BITCOUNT checks its range before its key", probe: "BITCOUNT k x", commands: oddRange("BITCOUNT", 2)},
	{name: "BITPOS checks its range before its key", probe: "BITPOS k 1 x", commands: oddRange("BITPOS", 3)},
	{name: "a cursor must be unsigned", probe: "HSCAN k -1", commands: like(`HSCAN none (-1)?`)},
	{name: "a client's own message follows its reply", probe: "SUBSCRIBE d ; PUBLISH d mine", commands: like(`PUBLISH d mine`)},
	{
		name: "A stands for more events", commands: like(`CONFIG GET notify-keyspace-events`),
		probe: "CONFIG SET notify-keyspace-events dtexzhsl$g ; CONFIG GET notify-keyspace-events",
	},
	{name: "MULTI and WATCH spoil a transaction", probe: "MULTI ; MULTI ; EXEC", commands: like(`(MULTI|WATCH)( .*)?`), queued: true},
	{name: "READONLY needs no Cluster", probe: "READONLY", commands: like(`READONLY`)},
	{name: "UNSUBSCRIBE needs a subscription", probe: "PUNSUBSCRIBE ; PUNSUBSCRIBE", reply: func(want, got harness.Reply) bool {
		return want.Code() == "NOSUB" && len(got.Elems) == 3 && strings.HasSuffix(got.Elems[0].Text, "unsubscribe")
	}},

	// Redis 6.2.
	{name: "writes report no misses", probe: "COPY k j", commands: like(`(COPY|S\w+STORE|SET .* GET)( .*)?`), event: "keymiss"},
	{name: "an unchanged bit is an event", probe: "SETBIT k 0 1 ; SETBIT k 0 1", commands: like(`(SETBIT|BITFIELD) .*`), event: "setbit"},
	{name: "DECRBY overflows", probe: "DECRBY k " + minInt, commands: like(`DECRBY .* ` + minInt)},
	{name: "a key that had expired aborts EXEC", probe: "SET k v PXAT 1 ; WATCH k ; MULTI ; EXEC ; GET k", commands: like(`SET .* PXAT 1`)},
	{name: "subcommands are checked only by EXEC", probe: "MULTI ; CONFIG NOSUCH ; EXEC", commands: like(`(CONFIG|OBJECT|MEMORY) .*`), queued: true},
	{name: "READWRITE needs no Cluster", probe: "READWRITE", commands: like(`READWRITE`)},
	{name: "0 is a client id", probe: "CLIENT KILL ID 0", commands: like(`CLIENT KILL ID 0`)},
	{name: "CONFIG GET gives names in lower case", probe: "CONFIG GET MaxMemory", commands: like(`CONFIG GET (?-i:MaxMemory)`)},
	{
		name: "RESET needs a login", probe: "RESET ; RESET ; AUTH secret", settings: []string{"--requirepass", "secret"},
		reply: func(want, got harness.Reply) bool { return want.Code() == "NOAUTH" && got.Raw == "+RESET\r\n" },
	},
}

// like matches a whole command, whose words are joined by spaces.
func like(pattern string) func([]string) bool {
	whole := regexp.MustCompile(`(?is)^(` + pattern + `)$`)
	return func(args []string) bool { return whole.MatchString(strings.Join(args, " ")) }
}

// oddRange matches a command whose words, from an index on, are not two integers and perhaps a unit.
func oddRange(name string, from int) func([]string) bool {
	isUnit := like(`BIT|BYTE`)
	return func(args []string) bool {
		if !strings.EqualFold(args[0], name) || len(args) <= from {
			return false
		}
		bounds := args[from:]
		if len(bounds) == 3 && isUnit(bounds[2:]) {
			bounds = bounds[:2]
		}
		loneStart := name == "BITPOS" && len(bounds) == 1
		return len(bounds) != 2 && !loneStart || slices.ContainsFunc(bounds, func(word string) bool {
			_, err := strconv.ParseInt(word, 10, 64)
			return err != nil
		})
	}
}

func (d difference) shows(t *testing.T) bool {
	p := start(t, append(d.settings, "--notify-keyspace-events", "EAm")...).connect(t)
	p.do("HELLO", "3")
	p.do("PSUBSCRIBE", "__keyevent*")
	probe := step{commands: parseScript(t, d.probe)}
	want, got := probe.play(p.redis), probe.play(p.ours)
	if d.event != "" || strings.Contains(d.probe, "PXAT") { // an event may come before or after its reply
		byBytes := func(a, b harness.Reply) int { return strings.Compare(a.Raw, b.Raw) }
		slices.SortFunc(want, byBytes)
		slices.SortFunc(got, byBytes)
	}
	return !slices.EqualFunc(want, got, func(want, got harness.Reply) bool { return want.Raw == got.Raw || sameCode(want, got) })
}

func sameCode(want, got harness.Reply) bool { return want.IsError() && want.Code() == got.Code() }

var probed struct {
	sync.Once
	shown []difference
}

// A dialect is how far the server under test can be compared with standalone. For
// Redis 7.0 it makes no allowance.
type dialect struct {
	t           *testing.T
	exact       bool
	differences []difference
	leftOut     harness.Omissions
}

func newDialect(t *testing.T) *dialect {
	d := &dialect{t: t, exact: harness.Has(t, harness.Redis70), leftOut: harness.Omissions{}}
	if d.exact {
		return d
	}
	probed.Do(func() {
		probed.shown = slices.DeleteFunc(slices.Clone(differences), func(d difference) bool { return !d.shows(t) })
	})
	d.differences = probed.shown
	return d
}

// A probe that Redis 7.0 fails too would excuse a fault of standalone's.
func TestRedis70ShowsNoDifference(t *testing.T) {
	t.Parallel()
	harness.Need(t, harness.Redis70)
	for _, d := range differences {
		t.Run(d.name, func(t *testing.T) {
			if d.shows(t) {
				t.Errorf("the servers differ in %s", d.probe)
			}
		})
	}
}

// leavesOut reports whether neither server should get a command, and counts it if so.
func (d *dialect) leavesOut(args []string, queued bool) bool {
	for _, known := range d.differences {
		if known.commands != nil && known.event == "" && (queued || !known.queued) && known.commands(args) {
			return d.leftOut.Add(known.name)
		}
	}
	return d.leftOut.Add(string(harness.Missing(d.t, args)))
}

// agree also allows for the wording of errors, and for replies that are known to differ.
func (d *dialect) agree(args []string, want, got harness.Reply) bool {
	if agree(args, want, got) || !d.exact && sameCode(want, got) {
		return true
	}
	return slices.ContainsFunc(d.differences, func(known difference) bool {
		return known.reply != nil && known.reply(want, got) && d.leftOut.Add(known.name)
	})
}

// comparable drops the events in which the server is known to differ after these commands.
func (d *dialect) comparable(replies []harness.Reply, commands [][]string) []harness.Reply {
	for _, known := range d.differences {
		if known.event != "" && slices.ContainsFunc(commands, known.commands) {
			replies = slices.DeleteFunc(replies, func(r harness.Reply) bool {
				words := r.Strings()
				isEvent := len(words) == 4 && words[0] == "pmessage"
				return isEvent && (words[3] == known.event || strings.HasSuffix(words[2], "__:"+known.event)) && d.leftOut.Add(known.name)
			})
		}
	}
	return replies
}

// cameAfter70 reports whether the server documents a command as later than Redis 7.0,
// or as a module's. A subcommand is named as in "client|capa".
func cameAfter70(t *testing.T, redis *harness.Conn, name string) bool {
	if harness.Has(t, harness.Redis70) || !harness.Has(t, harness.Subcommands) {
		return false
	}
	docs := redis.Must("COMMAND", "DOCS", name).Elems[1].Map()
	return docs["group"].Text == "module" || !regexp.MustCompile(`^([0-6]|7\.0)\.`).MatchString(docs["since"].Text)
}
