package witness

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	// maxNotes bounds what one command keeps until its reply.
	maxNotes = 128
	// surelyPast is how many milliseconds ago an absolute time must be to have passed by Redis's clock too.
	surelyPast = 60_000
)

// Notes say what a command does to its keys, if its reply bears that out. The zero value has none.
type Notes struct {
	notes []note
	names []byte
	at    int64
	keys  int // of the command, also those without a note
}

// An act is what a command does to a key, and so what its reply must be.
type act uint8

const (
	reads        act = iota // if the reply is no miss
	readsElement            // if its own element of the reply is none
	writes
	mayChange // if the reply is no miss
	mayCreate // the same, but a miss does not rule it out
	misses    // it learns that the key is gone, if the reply is a miss
	deletes   // if the reply counts every key, or is the key's value
	leaves    // if the reply is OK or 1
)

type note struct {
	db, position int
	from, to     int // in names
	rule         *ttipolicy.Rule
	stats        *stats.Rule
	ttl, unused  int64 // as in [record.Verdict]
	act          act
	slides       bool
	revives      bool // as in [lifetime.Intent]
	borneOut     bool
	refuted      bool // by the record script
}

// Reset empties n for reuse.
func (n *Notes) Reset() { n.notes, n.names = n.notes[:0], n.names[:0] }

// Size returns about how many bytes n holds on to.
func (n *Notes) Size() int {
	const perNote = 80
	return cap(n.notes)*perNote + cap(n.names)
}

// Note adds the key at that position of a command's keys, which has a rule.
func (w *Witness) Note(n *Notes, k *plan.Subject, spec *command.Spec, position, keys int) {
	var a act
	switch action := k.Effect.Action; {
	case action <= command.Read && k.Intent.Learns && w.env.DryRun:
		a = misses
	case action <= command.Read && (!k.Intent.Uses || w.env.DryRun):
		return
	case action <= command.Read && keys == 1:
		a = reads
	case action <= command.Read && spec.Spread == command.SplitValues:
		a = readsElement
	case action <= command.Read: // the reply does not say which of the keys exist
		return
	case action == command.Leave:
		a = leaves
	case action == command.Delete, action != command.Write && isOver(k.Effect.TTL, w.env.Now()):
		a = deletes
	case action == command.Write && k.Effect.Condition == command.Unconditional:
		a = writes
	case action == command.Write, action == command.Run:
		a = mayCreate
	default:
		a = mayChange
	}
	w.note(n, &k.Key, note{act: a, position: position, revives: k.Intent.Revives}, keys)
}

// NoteRead is Note for the one key of a read that is a use.
func (w *Witness) NoteRead(n *Notes, k *plan.Key) { w.note(n, k, note{act: reads}, 1) }

func (w *Witness) note(n *Notes, k *plan.Key, next note, keys int) {
	if len(n.notes) == maxNotes || len(k.Name) > history.MaxName {
		return
	}
	n.at, n.keys, n.names = w.env.Now(), keys, append(n.names, k.Name...)
	next.db, next.from, next.to = k.DB, len(n.names)-len(k.Name), len(n.names)
	next.rule, next.stats, next.unused, next.slides = k.Rule, k.Stats, history.NotKnown, k.Slides() && !w.env.DryRun
	n.notes = append(n.notes, next)
}

func isOver(ttl command.TTL, now int64) bool {
	return ttl.Form == command.Relative && ttl.Millis <= 0 || ttl.Form == command.Absolute && ttl.Millis < now-surelyPast
}

// Replied takes the reply to the command.
func (n *Notes) Replied(reply resp.Reply) {
	if len(n.notes) == 0 || len(reply) == 0 || reply.IsError() {
		return
	}
	_, run, _ := reply.Elements()
	count, _ := reply.Int()
	var element resp.Reply
	for i, cut := 0, 0; i < len(n.notes); i++ {
		switch k := &n.notes[i]; k.act {
		case reads, mayChange, mayCreate:
			k.borneOut = !reply.LooksMissing()
		case readsElement:
			for ; cut <= k.position && len(run) > 0; cut++ {
				element, run = resp.Cut(run)
			}
			k.borneOut = cut > k.position && !element.IsNull()
		case misses:
			k.borneOut = reply.LooksMissing()
		case writes:
			k.borneOut = true
		case deletes:
			k.borneOut = count == int64(n.keys) || reply[0] == '$' && !reply.IsNull()
		case leaves:
			k.borneOut = count == 1 || string(reply) == "+OK\r\n"
		}
	}
}

// Renewed takes what Redis has said of one of the keys.
func (n *Notes) Renewed(db int, key []byte, v record.Verdict) {
	for i := range n.notes {
		if k := &n.notes[i]; k.db == db && string(n.names[k.from:k.to]) == string(key) {
			k.ttl, k.unused, k.refuted = v.TTL, max(v.Unused, history.NotKnown), v.Missing || v.Late
			return
		}
	}
}

// Take remembers what the replies have borne out, and empties n.
func (w *Witness) Take(n *Notes, user upstream.User) {
	for i := range n.notes {
		k := &n.notes[i]
		name := n.names[k.from:k.to]
		if !k.borneOut || k.refuted && k.act < deletes {
			if e := w.memory.Find(k.db, name); e != nil && (k.act > readsElement || k.refuted) {
				if e.Doubt(n.at); k.act == mayCreate && !k.refuted {
					e.Written()
				}
			}
			continue
		}
		var e *entry
		switch {
		case k.act >= deletes:
			e = w.memory.Enter(k.db, name)
			w.memory.Ended(e, history.Fate{Cause: history.Deleted, At: w.env.Now()})
		case k.slides:
			w.used(name, k, n.at, user)
		default:
			if e = w.memory.Find(k.db, name); e != nil && k.act != misses {
				e.Written()
			}
		}
		if e != nil && w.env.DryRun {
			w.rehearseTombstone(e, k)
		}
	}
	n.Reset()
}

func (w *Witness) used(name []byte, k *note, at int64, user upstream.User) {
	use := history.Use{At: at, Found: k.act <= readsElement, Unused: k.unused}
	if at-k.unused < w.started { // the TTL may be from before there was any rule
		use.Unused = history.NotKnown
	}
	if k.ttl > 0 {
		use.Until = at + k.ttl
	} else if k.rule.Mode == ttipolicy.Fixed && k.rule.MaxLife == 0 {
		use.Until = at + k.rule.Idle.Milliseconds()
	}
	e := w.memory.Enter(k.db, name)
	if e.Used(use, &k.stats.Idle) {
		e.Via = user
		w.memory.Follow(e)
	}
}
