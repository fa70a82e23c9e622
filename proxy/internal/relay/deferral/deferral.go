// Package deferral keeps the renewals that one client's WATCH or MULTI has put off.
//
// A renewal is a write. It would abort the client's own WATCH, and inside MULTI it
// could have a transaction of reads refused. So such reads count as uses only when
// the WATCH or the transaction ends.
package deferral

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"
)

// A Key names a key in a database.
type Key struct {
	DB   int
	Name string
}

const (
	unknownMoment = time.Duration(math.MaxInt64)
	// leastMargin is how long before a key expires its renewal is sent, at least: two
	// of the caller's ticks.
	leastMargin = 100 * time.Millisecond
)

// A Ledger is one client's put-off renewals. The zero value has none. Its times are
// those of a monotonic clock.
type Ledger struct {
	watched map[Key]time.Duration // the ruled keys and since when; nil without a WATCH
	pending map[Key]time.Duration // those read meanwhile, and when each can wait no longer

	reads    map[Key]struct{} // keys read inside MULTI
	restated []Key            // pending keys whose TTL the transaction states
}

// Watch notes a WATCH, of which keys are those under a rule. It has renewed them.
func (l *Ledger) Watch(keys []Key, now time.Duration) {
	if l.watched == nil {
		l.watched, l.pending = make(map[Key]time.Duration), make(map[Key]time.Duration)
	}
	for _, k := range keys {
		if _, known := l.watched[k]; !known {
			l.watched[k] = now
		}
	}
}

// Active reports whether the client is watching any key, ruled or not.
func (l *Ledger) Active() bool { return l.watched != nil }

// Watching reports whether the client is watching a ruled key.
func (l *Ledger) Watching(db int, name []byte) bool {
	if l.watched == nil {
		return false
	}
	_, watched := l.watched[Key{db, string(name)}]
	return watched
}

// ReadInTransaction puts a renewal off until the transaction ends.
func (l *Ledger) ReadInTransaction(k Key) {
	if l.reads == nil {
		l.reads = make(map[Key]struct{})
	}
	l.reads[k] = struct{}{}
}

// ReadWatched puts a renewal off until the WATCH ends, or the key is about to expire.
// window is 0 if only Redis knows it; askTTL then says to call [Ledger.LearnTTL].
func (l *Ledger) ReadWatched(k Key, window time.Duration) (askTTL bool) {
	if _, known := l.pending[k]; known {
		return false
	}
	if l.pending[k] = unknownMoment; window > 0 {
		l.LearnTTL(k, l.watched[k], window)
	}
	return window == 0
}

// LearnTTL notes that a key had that long left at the given time.
func (l *Ledger) LearnTTL(k Key, at, left time.Duration) {
	if _, pending := l.pending[k]; pending {
		l.pending[k] = at + left - max(left/10, min(left/2, leastMargin))
	}
}

// Override is for a stated TTL, which takes the place of the uses before it. It reports
// whether a renewal had been put off.
func (l *Ledger) Override(db int, name []byte, inTransaction bool) (owed bool) {
	if len(l.pending)+len(l.reads) == 0 {
		return false
	}
	k := Key{db, string(name)}
	_, pending := l.pending[k]
	_, read := l.reads[k]
	delete(l.reads, k)
	switch {
	case !inTransaction:
		delete(l.pending, k)
	case pending: // it is still needed if the transaction does not run
		l.restated = append(l.restated, k)
	}
	return pending || read
}

// Overdue returns the keys that can wait no longer. Renewing them gives up their WATCH,
// which their expiry would abort just the same.
func (l *Ledger) Overdue(now time.Duration) (keys []Key) {
	for k, lastMoment := range l.pending {
		if now >= lastMoment {
			delete(l.pending, k)
			delete(l.watched, k)
			keys = append(keys, k)
		}
	}
	return sorted(keys)
}

// Waiting reports whether a key may yet become Overdue.
func (l *Ledger) Waiting() bool { return len(l.pending) > 0 }

// Exec ends the transaction and the WATCH. It returns the keys to renew after EXEC, and
// those to renew only if the transaction does not run.
func (l *Ledger) Exec() (due, ifAborted []Key) {
	ifAborted = l.restated
	for _, k := range ifAborted {
		delete(l.pending, k)
	}
	due = slices.AppendSeq(slices.Collect(maps.Keys(l.reads)), maps.Keys(l.pending))
	*l = Ledger{}
	return sorted(due), sorted(ifAborted)
}

// End ends the WATCH, and a transaction that did not run. It returns the keys to renew.
func (l *Ledger) End() (due []Key) {
	due = slices.Collect(maps.Keys(l.pending))
	*l = Ledger{}
	return sorted(due)
}

// ForgetTransaction is for a MULTI that Redis has refused, which leaves the WATCH as it is.
func (l *Ledger) ForgetTransaction() { l.reads, l.restated = nil, nil }

func sorted(keys []Key) []Key {
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Or(cmp.Compare(a.DB, b.DB), cmp.Compare(a.Name, b.Name)) })
	return slices.Compact(keys)
}
