// Package plan builds the commands that go to Redis for one command of a client: the
// command itself, and whatever the rules of its keys add around it.
//
// It reads no clock, draws no random number and knows nothing of the client but what a
// [Context] says, so the same input always gives the same plan.
package plan

import (
	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A Plan is a batch, with all that its sender must know of it.
type Plan struct {
	Batch
	Updates []KeyUpdate
	Traits  Traits
	Counted *stats.Rule // gets the hit or the miss
	keys    []byte      // those of Updates
}

// Traits are the yes-or-no facts about a plan.
type Traits uint32

const (
	// Replayable plans change nothing but deadlines, so they may be sent twice.
	Replayable Traits = 1 << iota
	// Blocking plans may wait for another client.
	Blocking
	// Barrier plans may have to be sent again, or change how later commands are planned,
	// so the client's next command waits until they are done.
	Barrier
	// Fallible plans are sent again without our transaction if Redis refuses that.
	Fallible
	// OffOwnConn plans must not take the client's own connection.
	OffOwnConn
	// Sweeps marks a plan that may change any key.
	Sweeps
	// Scripted marks a plan that may change keys that it does not name.
	Scripted
	// Freeform marks a command whose own reply is never a redirect, whatever it says.
	Freeform
	// AnswersZero says to answer 0 in place of any reply but an error.
	AnswersZero
	// Migratable marks a plan for a Cluster, where a key and its record move one by one.
	Migratable
	// Publishes marks a plan that may send a message, or count its subscribers.
	Publishes
	// Listens marks a plan that changes which messages its client gets.
	Listens
	// Changes marks a write of keys, which Redis has replicated if it answers OK or a
	// positive number.
	Changes
	// WasExpire marks an EXPIRE with options that goes as PEXPIRE. Redis 6.2 refuses both by name.
	WasExpire
	// AnyDB marks a plan that means the same in every database.
	AnyDB
)

// Is reports whether p has any of the traits.
func (p *Plan) Is(traits Traits) bool { return p.Traits&traits != 0 }

// Set gives p the traits if yes, and otherwise leaves it as it is.
func (p *Plan) Set(traits Traits, yes bool) {
	if yes {
		p.Traits |= traits
	}
}

// Reset empties p for reuse.
func (p *Plan) Reset() {
	p.reset()
	p.Updates, p.keys, p.Traits, p.Counted = Reuse(p.Updates), Reuse(p.keys), 0, nil
}

// Size returns about how many bytes p holds on to.
func (p *Plan) Size() int {
	const perUpdate = 64
	return cap(p.Wire) + cap(p.Steps)*StepSize + cap(p.Updates)*perUpdate + cap(p.keys)
}

// A Key is a key with its rule, which is nil if none matches.
type Key struct {
	DB     int
	Name   []byte
	Rule   *ttipolicy.Rule
	Stats  *stats.Rule
	Random uint64 // for the jitter
}

// Slides reports whether the key's rule sets its deadline.
func (k *Key) Slides() bool { return lifetime.Slides(k.Rule) }

// Recorded reports whether the key has a record.
func (k *Key) Recorded() bool { return k.Slides() && k.Rule.Recorded() }

// The lives and the slack are those of a fixed rule.
func (k *Key) life() int64  { return k.Rule.Life(k.Rule.Idle.Milliseconds(), k.Random) }
func (k *Key) slack() int64 { return k.Rule.SlackFor(k.Rule.Idle.Milliseconds()) }

func (k *Key) longestLife() int64 { return (k.Rule.Idle + k.Rule.Jitter).Milliseconds() + k.slack() }

// leastLife is the window, less what a TTL may lose between a command and the script after it.
func (k *Key) leastLife() int64 {
	idle := k.Rule.Idle.Milliseconds()
	return idle - min(idle/100, 1000)
}

// mostLife is 0 if only the key's record could say.
func (k *Key) mostLife() int64 {
	switch limit := k.Rule.MaxLife.Milliseconds(); {
	case k.Rule.Mode == ttipolicy.Auto:
		return limit
	case limit > 0:
		return min(limit, k.longestLife())
	}
	return k.longestLife()
}

// A KeyUpdate says what a plan does to what we know of one ruled key.
type KeyUpdate struct {
	DB       int
	Stats    *stats.Rule
	FreshFor int64 // ms for which success makes renewals needless, or FreshAsReplied
	Cap      int64 // the most ms that the key may have left after a write, CapAsRecord, or 0
	Wrote    bool  // the key may change
	ByAnswer bool  // the command itself carries the renewal

	// The sender notes here how the renewal is getting on.
	Confirmed bool
	Token     uint32 // of the pending renewal, or 0

	from, to int // of the key, in the plan's keys
}

// FreshAsReplied stands for a FreshFor that the record script's reply will give.
const FreshAsReplied = -1

// CapAsRecord stands for a Cap that is the TTL of the key's record, if it has one.
const CapAsRecord = -1

// KeyOf returns the key of one of p's Updates.
func (p *Plan) KeyOf(u *KeyUpdate) []byte { return p.keys[u.from:u.to] }

func (p *Plan) addUpdate(key []byte, u KeyUpdate) int32 {
	u.from = len(p.keys)
	p.keys = append(p.keys, key...)
	u.to = len(p.keys)
	p.Updates = append(p.Updates, u)
	return int32(len(p.Updates) - 1)
}

// noteWrite is for a write that leaves us knowing nothing of the key's TTL.
func (p *Plan) noteWrite(k *Key) {
	p.addUpdate(k.Name, KeyUpdate{DB: k.DB, Stats: k.Stats, Wrote: true})
}

// Renew adds the renewal of a key in the connection's database.
func (p *Plan) Renew(k *Key) { p.renewIn(&p.Batch, k, false) }

func (p *Plan) renewIn(b *Batch, k *Key, wrote bool) {
	k.Stats.Renewals++
	if k.Rule.Recorded() {
		p.runScript(b, k, record.Call{Op: record.Use, DB: command.SameDB, Uses: true}, wrote)
		return
	}
	b.Wire = appendPExpire(b.Wire, 3, k.Name, k.life())
	p.expectRenewal(b, k, k.slack(), wrote)
}

// expectRenewal adds the step for a renewal that was just appended to b.
func (p *Plan) expectRenewal(b *Batch, k *Key, freshFor int64, wrote bool) {
	i := p.addUpdate(k.Name, KeyUpdate{DB: k.DB, Stats: k.Stats, FreshFor: freshFor, Wrote: wrote})
	if wrote {
		p.Updates[i].Cap = k.mostLife()
	}
	b.Steps = append(b.Steps, Step{Role: Renewal, Update: i})
}

// appendPExpire starts a PEXPIRE of that many words.
func appendPExpire(dst []byte, words int, key []byte, ms int64) []byte {
	dst = append(redcon.AppendArray(dst, words), "$7\r\nPEXPIRE\r\n"...)
	return resp.AppendBulkInt(redcon.AppendBulk(dst, key), ms)
}
