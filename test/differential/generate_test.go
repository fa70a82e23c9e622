package differential

import (
	"crypto/sha1"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

type command []string

func (c command) name() string { return strings.ToUpper(c[0]) }

// A keyClass is the keys of one stream, named for the rules that they fall under.
type keyClass string

const (
	unruled keyClass = "unruled"
	fixed   keyClass = "fixed"
	auto    keyClass = "auto"
	maxLife keyClass = "max-life"
	mixed   keyClass = "mixed"
)

var (
	keyClasses = []keyClass{unruled, fixed, auto, maxLife, mixed}
	prefixes   = map[keyClass][]string{
		unruled: {"plain", "off"},
		fixed:   {"fixed", "eager"},
		auto:    {"auto", "both"},
		maxLife: {"life"},
		mixed:   {"plain", "fixed", "auto", "life"},
	}
	rules = harness.Rules(
		"off:* idle=off",
		"fixed:* idle=1h",
		"eager:* idle=1h slack=0 jitter=1m",
		"auto:* idle=auto",
		"both:* idle=auto max-life=2h slack=0",
		"life:* idle=1h max-life=2h",
	)
)

var (
	slotTags = []string{"{a}", "{b}", "{c}"} // one on each node of a three-node Cluster
	keyTypes = []string{"str", "hash", "set", "list", "zset", "stream", "hll", "geo"}
	values   = []string{"", "7", "-3", "v", "two words", "\r\n", "$-1\r\n", "\x00\xff\"'\\", "9223372036854775807"}
	junk     = []string{"", "0", "-1", "1.5", "+5", "05", "junk", "9223372036854775807", "99999999999999999999"}
)

// generator makes a random stream of commands, as a function of its seed.
type generator struct {
	rng       *rand.Rand
	class     keyClass
	families  []family
	dump      string // a payload for RESTORE
	slot      string
	inMulti   bool
	lastKey   string
	lastEntry int
}

func newGenerator(rng *rand.Rand, b harness.Backend, class keyClass, dump string) *generator {
	served := slices.DeleteFunc(slices.Clone(families), func(f family) bool {
		return !serves(b, f.name) || f.only != nil && !slices.Contains(f.only, class)
	})
	return &generator{rng: rng, class: class, families: served, dump: dump}
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }

func (g *generator) oneIn(n int) bool { return g.rng.IntN(n) == 0 }

// pipeline returns commands to be sent together. It ends outside any transaction.
func (g *generator) pipeline() []command {
	var commands []command
	for range 1 + g.rng.IntN(8) {
		g.slot = pick(g.rng, slotTags)
		if g.oneIn(6) {
			commands = append(commands, g.transaction()...)
		} else {
			commands = append(commands, g.step()...)
		}
	}
	return commands
}

func (g *generator) transaction() []command {
	var commands []command
	if g.oneIn(2) {
		commands = g.expand("WATCH <str> |<hash> ; GET|STRLEN|GETDEL <same> ; HGETALL|TOUCH|EXISTS <hash>")
	}
	commands = append(commands, command{"MULTI"})
	g.inMulti = true
	for range g.rng.IntN(5) {
		commands = append(commands, g.step()...)
	}
	g.inMulti = false
	return append(commands, g.expand("EXEC|EXEC|EXEC|EXEC|DISCARD")...)
}

// step draws from all templates alike, so that a large family gets more turns.
func (g *generator) step() []command {
	var from family
	var template string
	seen := 0
	for _, f := range g.families {
		if f.alone && g.inMulti {
			continue
		}
		for line := range strings.Lines(strings.TrimSpace(f.templates)) {
			if seen++; g.oneIn(seen) {
				from, template = f, line
			}
		}
	}
	commands := g.expand(template)
	if !from.intact && g.oneIn(10) {
		commands[0] = g.damage(commands[0])
	}
	return commands
}

// damage drops, adds or spoils an argument. Keys stay in their slot.
func (g *generator) damage(c command) command {
	at := g.rng.IntN(len(c))
	switch {
	case at == 0 && len(c) > 1 && g.oneIn(2):
		return c[:len(c)-1]
	case at == 0:
		return append(c, "extra"+g.slot)
	case !strings.Contains(c[at], "{"):
		c[at] = pick(g.rng, junk)
	}
	return c
}

func (g *generator) expand(template string) []command {
	var commands []command
	for text := range strings.SplitSeq(template, ";") {
		var c command
		for word := range strings.FieldsSeq(text) {
			for part := range strings.SplitSeq(pick(g.rng, strings.Split(word, "|")), ",") {
				if part != "" {
					c = append(c, g.argument(part))
				}
			}
		}
		if g.oneIn(4) {
			c[0] = strings.ToLower(c[0])
		}
		commands = append(commands, c)
	}
	return commands
}

func (g *generator) argument(word string) string {
	if word[0] != '<' {
		return word
	}
	const year2100 = 4102444800
	steps := int64(1 + g.rng.IntN(9))
	kind, script, _ := strings.Cut(strings.Trim(word, "<>"), ":")
	switch kind {
	case "val":
		if g.oneIn(60) {
			return strings.Repeat("long ", 4000)
		}
		return pick(g.rng, values)
	case "field":
		return "f" + strconv.Itoa(g.rng.IntN(4))
	case "int":
		return strconv.Itoa(g.rng.IntN(10) - 3)
	case "secs": // on both sides of the rules' window
		return strconv.FormatInt(steps*1000, 10)
	case "ms":
		return strconv.FormatInt(steps*1000_000, 10)
	case "at":
		return strconv.FormatInt(year2100+steps*1000, 10)
	case "msat":
		return strconv.FormatInt((year2100+steps*1000)*1000, 10)
	case "serial":
		g.lastEntry++
		return strconv.Itoa(g.lastEntry)
	case "dump":
		return g.dump
	case "lua":
		return scripts[script]
	case "sha":
		return fmt.Sprintf("%x", sha1.Sum([]byte(scripts[script])))
	case "same":
		return g.lastKey
	default:
		g.lastKey = g.key(kind)
		return g.lastKey
	}
}

func (g *generator) key(kind string) string {
	slot := g.slot
	switch {
	case kind == "far":
		if kind = "str"; !g.inMulti {
			slot = pick(g.rng, slotTags)
		}
	case kind == "any", g.oneIn(20):
		kind = pick(g.rng, keyTypes[:3+g.rng.IntN(len(keyTypes)-2)])
	}
	return pick(g.rng, prefixes[g.class]) + ":" + slot + kind
}

// encode writes some of the commands inline, with every odd byte escaped.
func encode(rng *rand.Rand, commands []command) string {
	var wire strings.Builder
	for _, c := range commands {
		if array := harness.Encode(c...); rng.IntN(8) > 0 || len(array) > 1000 {
			wire.WriteString(array)
			continue
		}
		for _, arg := range c {
			wire.WriteString(quote(arg) + " ")
		}
		wire.WriteString(pick(rng, []string{"\r\n", "\n"}))
	}
	return wire.String()
}

func quote(arg string) string {
	var escaped strings.Builder
	for _, b := range []byte(arg) {
		if b <= ' ' || b > '~' || strings.IndexByte(`"'\`, b) >= 0 {
			fmt.Fprintf(&escaped, `\x%02x`, b)
		} else {
			escaped.WriteByte(b)
		}
	}
	if arg != "" && escaped.String() == arg {
		return arg
	}
	return `"` + escaped.String() + `"`
}
