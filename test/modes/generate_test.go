package modes

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// In these templates KEY and OTHER are keys, TTL is a time from now, TIME a Unix
// time, and IF a condition of EXPIRE. Each step picks a family, then a member.
var (
	openings = []string{
		"SET KEY v", "SET KEY v EX TTL", "SET KEY v EX 9h", "SET KEY v EX 9h", "SET KEY v EXAT TIME", "HSET KEY f v g v",
	}
	families = [][]string{
		{"GET KEY", "GET KEY", "GET KEY", "MGET KEY OTHER", "HGET KEY f", "HGETALL KEY", "TOUCH KEY", "GETEX KEY", "TTI.PEEK GET KEY"},
		{"TTL KEY", "PTTL KEY", "PTTL KEY", "EXISTS KEY", "TYPE KEY"},
		{
			"SET KEY w", "SET KEY w NX", "SET KEY w XX", "SET KEY w GET", "SET KEY w KEEPTTL", "SETNX KEY w", "GETSET KEY w",
			"APPEND KEY w", "INCR KEY", "MSET KEY w OTHER w", "MSETNX KEY w OTHER w", "HSET KEY f w", "HDEL KEY f", "HDEL KEY f g",
		},
		{
			"SET KEY w EX TTL", "SET KEY w PX TTL", "SET KEY w NX EX TTL", "SET KEY w XX PX TTL", "SET KEY w GET EX TTL",
			"SET KEY w EXAT TIME", "SET KEY w NX PXAT TIME", "SET KEY w EX 0", "SETEX KEY TTL w", "PSETEX KEY TTL w",
			"GETEX KEY EX TTL", "GETEX KEY PX TTL", "GETEX KEY EXAT TIME", "GETEX KEY PERSIST",
		},
		{
			"EXPIRE KEY TTL", "PEXPIRE KEY TTL", "EXPIREAT KEY TIME", "PEXPIREAT KEY TIME", "PERSIST KEY", "PERSIST KEY",
			"EXPIRE KEY TTL IF", "EXPIRE KEY TTL IF", "PEXPIRE KEY TTL IF", "EXPIREAT KEY TIME IF", "PEXPIREAT KEY TIME IF",
			"EXPIRE KEY 0", "EXPIREAT KEY 1", "EXPIRE KEY soon",
		},
		{
			"RENAME KEY OTHER", "RENAME KEY OTHER", "RENAMENX KEY OTHER", "COPY KEY OTHER", "COPY KEY OTHER REPLACE",
			"COPY KEY OTHER DB 1", "MOVE KEY 1", "DEL KEY", "UNLINK KEY OTHER", "GETDEL KEY",
		},
	}
)

// pinned are sequences that have differed, and so run whatever the seed.
var pinned = []sequence{
	parse(fixed, "SET k v; EXPIRE k 700h GT"),
	parse(fixed, "SET k v; EXPIRE k 100h LT"),
	parse(fixed, "SET k v EX 20h; COPY k p"),
	parse(fixed, "SET k v EX 50h; MULTI; GET k; PTTL k; EXEC"),
	parse(fixed, "SET k v EX 50h; MULTI; GET k; RENAME k p; EXEC"),
	parse(fixed, "SET k v; WATCH k; EXPIRE k 20h; MULTI; GET k; EXEC"),
	parse(fixed, "SET k v; WATCH k; EXPIRE k 20h; GET k; PTTL k; UNWATCH"),
	parse(fixed, "SET p v EX 20h; WATCH k; RENAME p k; PTTL k; UNWATCH"),
	parse(fixed, "SET k v EX 20h; SELECT 1; WATCH k; SELECT 0; MOVE k 1; SELECT 1; PTTL k; UNWATCH; SELECT 0"),
	parse(fixed, "SET k v EX 20h; MULTI; GET k; GET; EXEC"),
	parse(fixed, "SET k v; SELECT 1; SET k v; WATCH k; SELECT 0; MOVE k 1; MULTI; EXEC"),
	parse(fixed, "SET k v; SELECT 1; SET k v; WATCH k; SELECT 0; COPY k k DB 1; MULTI; EXEC"),
}

// paired are the commands of which every pair is tried, since chance seldom brings
// two given ones together. TTL is another time in each place.
var paired = []string{
	"GET k", "GETEX k", "SET k w", "SET k w NX EX TTL", "GETEX k EX TTL", "EXPIRE k TTL", "EXPIRE k 700h GT", "EXPIREAT k @TTL LT",
	"PERSIST k", "HDEL k f", "DEL k", "RENAME k p", "RENAMENX p k", "COPY k p REPLACE", "COPY p k", "MOVE k 1",
}

// pairs returns each pair of commands plain, in a transaction and under WATCH.
func pairs() (sequences []sequence) {
	for _, first := range paired {
		for _, second := range paired {
			if first == second && strings.HasSuffix(first, "GT") {
				continue // a tie
			}
			pair := strings.ReplaceAll(first, "TTL", "30h") + ";" + strings.ReplaceAll(second, "TTL", "20h") + "; PTTL k"
			for _, frame := range []string{"%s", "MULTI; %s; EXEC", "WATCH k; %s; MULTI; EXEC"} {
				for _, r := range rules {
					sequences = append(sequences, parse(r, "SET p v; SET k v EX 50h;"+fmt.Sprintf(frame, pair)))
				}
			}
		}
	}
	return sequences
}

type generator struct {
	*rand.Rand
	conditions bool // whether Redis's EXPIRE takes them

	spent []int // the hours that the present sequence has stated
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) sequence() sequence {
	g.spent = nil
	steps := []step{g.fill(pick(g, openings...))}
	for n := 2 + g.IntN(4); len(steps) < n; {
		if template := pick(g, pick(g, families...)...); g.conditions || !strings.HasSuffix(template, " IF") {
			steps = append(steps, g.fill(template))
		}
	}
	return sequence{rule: pick(g, rules...), other: pick(g, rules...), steps: g.frame(steps)}
}

// frame may put some of the steps in a transaction, under WATCH, or both.
func (g *generator) frame(steps []step) []step {
	switch g.IntN(4) {
	case 0:
		from := g.IntN(len(steps))
		steps = slices.Insert(steps, from+1+g.IntN(len(steps)-from), step{pick(g, "EXEC", "EXEC", "EXEC", "EXEC", "DISCARD")})
		return slices.Insert(steps, from, step{"MULTI"})
	case 1:
		from := 1 + g.IntN(len(steps)-1)
		if end := pick(g, "EXEC", "EXEC", "EXEC", "DISCARD", "UNWATCH"); end == "UNWATCH" {
			steps = append(steps, step{end})
		} else {
			steps = append(slices.Insert(steps, from+g.IntN(len(steps)-from+1), step{"MULTI"}), step{end})
		}
		return slices.Insert(steps, from, g.fill("WATCH KEY"))
	}
	return steps
}

func (g *generator) fill(template string) step {
	words := strings.Fields(template)
	key := pick(g, "k", "k", "k", "k", "k", "k", "k", "k", "k", "j", "p", "x")
	for i := 1; i < len(words); i++ {
		switch words[i] {
		case "KEY":
			words[i] = key
		case "OTHER":
			if words[i] = pick(g, "j", "j", "p", "p", "x", "k"); key != "k" {
				words[i] = "k"
			}
		case "TTL":
			words[i] = fmt.Sprint(g.hours(true), "h")
		case "TIME":
			words[i] = fmt.Sprint("@", g.hours(false), "h")
		case "IF":
			words[i] = pick(g, "NX", "XX", "GT", "LT")
		}
	}
	return words
}

// hours returns a time below, at or above the window, or beyond max-life. Whether
// the clock has ticked would decide a tie, so no time comes twice in a sequence,
// nor with the slack added, and a Unix time is never at the window.
func (g *generator) hours(relative bool) int {
	for {
		hours := pick(g, 20, 30, 40, 50, windowHours, windowHours, 200, 300, 700)
		if !slices.Contains(g.spent, hours) && (relative || hours != windowHours) {
			g.spent = append(g.spent, hours)
			return hours
		}
	}
}
