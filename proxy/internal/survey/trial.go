package survey

import (
	"context"
	"crypto/rand"
	"slices"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// tryRules runs on one node what the rules need beyond rights: their databases, and the
// record script. On a key that does not exist, that changes nothing.
func (c *checker) tryRules(ctx context.Context, addr string, owned []endpoint.Shard) error {
	w, err := c.logIn(ctx, addr)
	if err != nil {
		return err
	}
	defer w.close()
	selected := 0
	for i := range c.rules.Len() {
		rule, db := c.rules.Rule(i), c.endpoint.DB()
		if !lifetime.Slides(rule) && !lifetime.Stateful(rule) {
			continue
		}
		if rule.DB != ttipolicy.AnyDB {
			db = rule.DB
		}
		if db != selected {
			reply, err := w.do("SELECT", strconv.Itoa(db))
			if err != nil {
				return err
			}
			if reply.IsError() {
				c.problem("rule %q cannot apply, as the server refuses SELECT %d: %s", rule.Match, db, quote(reply, ""))
				continue
			}
			selected = db
		}
		// Where writes or rights are known to be lacking, the script would only say so again.
		if lifetime.Stateful(rule) && c.report.Writable && !c.lacksRights[rule] {
			if err := c.tryScript(w, rule, owned); err != nil {
				return err
			}
		}
	}
	return c.tryConfig(w)
}

// tryScript sends the script as for a read, and then as around a write.
func (c *checker) tryScript(w *wire, rule *ttipolicy.Rule, owned []endpoint.Shard) error {
	key, ok := absentKey(rule.Match, owned)
	if !ok {
		return nil
	}
	call := func(op record.Op, loaded bool) []byte {
		call := record.Call{Op: op, Rule: rule, Key: []byte(key), DB: -1, Uses: op != record.Check, Loaded: loaded}
		return call.Append(nil)
	}
	for _, trial := range []struct {
		place    string
		commands [][]byte
	}{
		{"alone", [][]byte{call(record.Use, false)}},
		{"inside MULTI", [][]byte{
			resp.AppendCommand(nil, "MULTI"), call(record.Check, false), call(record.Wrote, true), resp.AppendCommand(nil, "EXEC"),
		}},
	} {
		replies, err := w.exchange(trial.commands...)
		if err != nil {
			return err
		}
		if failure := firstError(replies); failure != nil {
			c.scriptFailed(rule, key, trial.place, failure)
			break
		}
	}
	return nil
}

func (c *checker) scriptFailed(rule *ttipolicy.Rule, key, place string, failure resp.Reply) {
	cause := quote(failure, key)
	switch {
	case failure.HasCode("NOPERM") && !ttipolicy.Match([]byte(rule.Match), []byte(key)),
		failure.HasCode("MOVED"), failure.HasCode("ASK"), failure.HasCode("TRYAGAIN"), failure.HasCode("NOSCRIPT"):
		c.warning("rule %q: the record script could not be tried: %s", rule.Match, cause)
		return
	case failure.HasCode("CROSSSLOT"):
		cause = "CROSSSLOT; the server's hashing policy puts a key and its record in different slots"
	case strings.Contains(strings.ToLower(cause), "script"):
		cause += " (it needs TIME, among other commands)"
	}
	c.report.MayRenew = false
	c.problem("rule %q: %s cannot work on this server, as the record script fails %s: %s", rule.Match, recordedFeatures(rule), place, cause)
}

func recordedFeatures(rule *ttipolicy.Rule) string {
	switch {
	case !rule.Recorded():
		return "tombstone, deadline-below and min-ttl"
	case rule.Mode != ttipolicy.Auto:
		return "max-life"
	case rule.MaxLife > 0:
		return "idle=auto and max-life"
	}
	return "idle=auto"
}

// absentKey returns a random name in one of the shards. The pattern matches it, unless it
// has no star and so matches only names that may be in use. ok is false if a hash tag
// keeps the pattern's keys on another node.
func absentKey(pattern string, owned []endpoint.Shard) (key string, ok bool) {
	const triesForFixedTag = 16
	random, firstSlot, varies := probeWord+rand.Text(), 0, false
	for try := 0; try < 16*slot.Count && (varies || try < triesForFixedTag); try++ {
		filler := random + strconv.Itoa(try)
		if key = exampleKey(pattern, filler); !strings.Contains(key, filler) {
			key += filler
		}
		at := slot.Of([]byte(key))
		if slices.ContainsFunc(owned, func(s endpoint.Shard) bool { return s.First <= at && at <= s.Last }) {
			return key, true
		}
		if try == 0 {
			firstSlot = at
		}
		varies = varies || at != firstSlot
	}
	return "", false
}
