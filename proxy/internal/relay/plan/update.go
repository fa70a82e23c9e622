package plan

import (
	"cmp"

	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A KeyUpdate says what a plan does to what we know of one key that matches a rule.
type KeyUpdate struct {
	DB       int
	Rule     *ttipolicy.Rule
	Stats    *stats.Rule
	FreshFor int64 // ms for which success is sure to make renewals needless, or FreshAsReplied
	Cap      int64 // the most ms that the key may have left after a write, CapAsRecord, or 0
	Wrote    bool  // the key may change
	ByAnswer bool  // the command itself carries the renewal
	Renews   bool  // it counts as a renewal
	Others   uint8 // that many more keys are renewed with it
	Belated  bool  // it may run long after the read that it stands for
	Ends     bool  // the command removes the key
	Learns   bool  // see [lifetime.Intent]
	Sees     bool  // the client gets the key's value

	// The sender notes here how the renewal is getting on.
	Confirmed bool
	Token     uint32 // of the pending renewal, or 0

	name span
}

// FreshAsReplied stands for a FreshFor that only the record script's verdict will give.
const FreshAsReplied = -1

// CapAsRecord stands for a Cap that is the TTL of the key's record, if it has one.
const CapAsRecord = -1

// A TrustedKey is taken to be as Redis last told us. A miss shows that it is not.
type TrustedKey struct {
	DB int
	// Element is its place in a reply that has one element for each key, or NoElement.
	Element int
	name    span
}

// NoElement is the Element of a key to which the whole reply applies.
const NoElement = -1

// A span is a part of a plan's keys.
type span struct{ from, to int }

func (p *Plan) keep(key []byte) span {
	p.keys = append(p.keys, key...)
	return span{len(p.keys) - len(key), len(p.keys)}
}

// KeyOf returns the key of one of p's Updates.
func (p *Plan) KeyOf(u *KeyUpdate) []byte { return p.keys[u.name.from:u.name.to] }

// NameOf returns the key of one of p's Trusted.
func (p *Plan) NameOf(k *TrustedKey) []byte { return p.keys[k.name.from:k.name.to] }

func (p *Plan) addUpdate(k *Key, u KeyUpdate) int32 {
	u.DB, u.Rule, u.Stats, u.name = k.DB, k.Rule, k.Stats, p.keep(k.Name)
	p.Updates = append(p.Updates, u)
	return int32(len(p.Updates) - 1)
}

func (p *Plan) keyOf(u *KeyUpdate) *Key {
	return &Key{DB: u.DB, Name: p.KeyOf(u), Rule: u.Rule, Stats: u.Stats}
}

// noteWrite is for a write that leaves us knowing nothing of the key's TTL.
func (p *Plan) noteWrite(k *Key) { p.addUpdate(k, KeyUpdate{Wrote: true}) }

// expectRenewal adds the step for a renewal that was just appended to b.
func (p *Plan) expectRenewal(b *Batch, k *Key, form Form, u KeyUpdate) {
	if u.Wrote {
		u.Cap = cmp.Or(k.Rule.LongestTTL(), u.Cap)
	}
	b.Steps = append(b.Steps, Step{Role: Renewal, Form: form, Update: p.addUpdate(k, u)})
}
