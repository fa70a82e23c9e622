package catalog

import (
	"maps"
	"time"
)

const maxRights = 1024

// Rights remembers who has been seen to run scripts, and who has been refused. A grant holds
// until a refusal, and a refusal for a while. The zero value knows nothing.
type Rights[Holder comparable] struct {
	deniedUntil map[Holder]time.Duration // 0 if granted
}

// Of reports what is known of a holder.
func (r *Rights[Holder]) Of(h Holder, now time.Duration) (granted, known bool) {
	until, known := r.deniedUntil[h]
	return known && until == 0, known && (until == 0 || now < until)
}

// Grant notes that a script has run.
func (r *Rights[Holder]) Grant(h Holder) { r.set(h, 0) }

// Deny notes that one was refused. If that may soon pass, it is soon forgotten.
func (r *Rights[Holder]) Deny(h Holder, passing bool, now time.Duration) {
	if passing {
		r.set(h, now+askGap)
	} else {
		r.set(h, now+refusalLife)
	}
}

func (r *Rights[Holder]) set(h Holder, until time.Duration) {
	if r.deniedUntil == nil || len(r.deniedUntil) >= maxRights {
		r.deniedUntil = make(map[Holder]time.Duration)
	}
	r.deniedUntil[h] = until
}

// Forget is for when rights may have changed.
func (r *Rights[Holder]) Forget() { r.deniedUntil = nil }

// Doubt forgets the grants of those holders.
func (r *Rights[Holder]) Doubt(concerns func(Holder) bool) {
	maps.DeleteFunc(r.deniedUntil, func(h Holder, until time.Duration) bool { return until == 0 && concerns(h) })
}
