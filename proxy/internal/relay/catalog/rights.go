package catalog

import (
	"maps"
	"time"
)

const maxRights = 1024

// Rights remembers who has been seen to run scripts, and who has been refused. A grant holds
// until a refusal, and a refusal for a while. The zero value knows nothing.
type Rights[Holder comparable] struct {
	denials map[Holder]denial // the zero one if granted
}

type denial struct {
	until   time.Duration
	passing bool
}

// Of reports what is known of a holder.
func (r *Rights[Holder]) Of(h Holder, now time.Duration) (granted, known bool) {
	d, known := r.denials[h]
	return known && d.until == 0, known && (d.until == 0 || now < d.until)
}

// Passing reports whether a holder's last refusal was for the state of the server, and not for lack of a right.
func (r *Rights[Holder]) Passing(h Holder) bool { return r.denials[h].passing }

// Grant notes that a script has run.
func (r *Rights[Holder]) Grant(h Holder) { r.set(h, denial{}) }

// Deny notes that one was refused. If that may soon pass, it is soon forgotten.
func (r *Rights[Holder]) Deny(h Holder, passing bool, now time.Duration) {
	if passing {
		r.set(h, denial{now + askGap, true})
	} else {
		r.set(h, denial{until: now + refusalLife})
	}
}

func (r *Rights[Holder]) set(h Holder, d denial) {
	if r.denials == nil || len(r.denials) >= maxRights {
		r.denials = make(map[Holder]denial)
	}
	r.denials[h] = d
}

// Forget is for when rights may have changed.
func (r *Rights[Holder]) Forget() { r.denials = nil }

// Doubt forgets the grants of those holders.
func (r *Rights[Holder]) Doubt(concerns func(Holder) bool) {
	maps.DeleteFunc(r.denials, func(h Holder, d denial) bool { return d.until == 0 && concerns(h) })
}
