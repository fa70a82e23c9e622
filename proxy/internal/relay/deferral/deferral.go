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
	rounding    = 2 * time.Millisecond // between Redis's clock and ours
)

// A watch is what is known of one watched key.
type watch struct {
	since      time.Duration
	window     time.Duration // the least TTL that it had then, or 0
	lastMoment time.Duration // when a renewal can wait no longer
}

// shortened reports whether a key with that much left has had its TTL cut.
func (w watch) shortened(left, now time.Duration) bool { return left+rounding < w.window-(now-w.since) }

// A Debt is a renewal that a WATCH has put off.
type Debt struct {
	Key
	watch watch
}

// Overridden reports whether the key, having that much left, was shortened after its use.
// The renewal would undo that.
func (d Debt) Overridden(left, now time.Duration) bool { return d.watch.shortened(left, now) }

// A Ledger is one client's put-off renewals. The zero value has none. Its times are
// those of a monotonic clock.
type Ledger struct {
	watched map[Key]watch    // those that slide; nil without a WATCH
	pending map[Key]struct{} // those used meanwhile

	verified bool // Debts has returned them

	reads   map[Key]struct{} // keys read inside MULTI
	ended   map[Key]struct{} // keys deleted inside it
	seen    map[Key]struct{} // keys under reuse=on that it has read since
	settled []Key            // pending keys that a command of the transaction has taken over
}

// Watch notes a WATCH that was planned at the given time. windows has its sliding keys, each with
// the least TTL that it is sure to have had then, or 0.
func (l *Ledger) Watch(windows map[Key]time.Duration, at time.Duration) {
	if l.watched == nil {
		l.watched, l.pending = make(map[Key]watch), make(map[Key]struct{})
	}
	for k, window := range windows {
		if _, known := l.watched[k]; !known {
			l.watched[k] = watch{since: at, window: window, lastMoment: lastMoment(at, window)}
		}
	}
}

func lastMoment(at, left time.Duration) time.Duration {
	if left <= 0 {
		return unknownMoment
	}
	return at + left - max(left/10, min(left/2, leastMargin))
}

// Active reports whether the client is watching any key, sliding or not.
func (l *Ledger) Active() bool { return l.watched != nil }

// Watching reports whether the client is watching this key, and it slides.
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

// EndsInTransaction notes a deletion, which holds for the rest of the transaction before it has run.
func (l *Ledger) EndsInTransaction(k Key) {
	if l.ended == nil {
		l.ended = make(map[Key]struct{})
	}
	l.ended[k] = struct{}{}
	delete(l.seen, k)
}

// SeesInTransaction notes a read that no end can come after, but for one in the transaction.
func (l *Ledger) SeesInTransaction(k Key) {
	if l.seen == nil {
		l.seen = make(map[Key]struct{})
	}
	l.seen[k] = struct{}{}
}

// Seen reports whether the transaction has such a read.
func (l *Ledger) Seen(db int, name []byte) bool {
	_, seen := l.seen[Key{db, string(name)}]
	return seen
}

// Ended reports whether the transaction has such a deletion.
func (l *Ledger) Ended(db int, name []byte) bool {
	_, ended := l.ended[Key{db, string(name)}]
	return ended
}

// UsedWatched puts a renewal off until the WATCH ends, or the key is about to expire.
func (l *Ledger) UsedWatched(k Key) { l.pending[k], l.verified = struct{}{}, false }

// LearnTTL takes the time that a watched key had left, between asked and now. Less than
// the WATCH left it means that the key has changed, so the WATCH is lost and no renewal
// need wait for it any more. due says that one was waiting.
func (l *Ledger) LearnTTL(k Key, left, asked, now time.Duration) (due bool) {
	w, watched := l.watched[k]
	if !watched {
		return false
	}
	if !w.shortened(left, now) {
		if w.lastMoment = lastMoment(asked, left); asked+left > w.since+w.window {
			w.since, w.window = asked, left
		}
		l.watched[k] = w
		return false
	}
	_, due = l.pending[k]
	delete(l.pending, k)
	delete(l.watched, k)
	return due
}

// Settle is for a command that takes a key's renewal over. It reports whether one had
// been put off.
func (l *Ledger) Settle(db int, name []byte, inTransaction bool) (owed bool) {
	if len(l.pending)+len(l.reads) == 0 {
		return false
	}
	k := Key{db, string(name)}
	_, pending := l.pending[k]
	_, read := l.reads[k]
	delete(l.reads, k)
	if delete(l.pending, k); pending && inTransaction { // it is still needed if the transaction does not run
		l.settled = append(l.settled, k)
	}
	return pending || read
}

// Overdue returns the keys that can wait no longer. Renewing them gives up their WATCH,
// which their expiry would abort just the same.
func (l *Ledger) Overdue(now time.Duration) (debts []Debt) {
	for _, k := range sorted(slices.Collect(maps.Keys(l.pending))) {
		if w := l.watched[k]; now >= w.lastMoment {
			delete(l.pending, k)
			delete(l.watched, k)
			debts = append(debts, Debt{k, w})
		}
	}
	return debts
}

// Debts returns, once, the renewals that the end of the WATCH is about to send.
func (l *Ledger) Debts() (debts []Debt) {
	if l.verified || len(l.pending)+len(l.settled) == 0 {
		return nil
	}
	l.verified = true
	for _, k := range sorted(slices.AppendSeq(slices.Clone(l.settled), maps.Keys(l.pending))) {
		debts = append(debts, Debt{k, l.watched[k]})
	}
	return debts
}

// Cancel drops one that is Overridden.
func (l *Ledger) Cancel(k Key) {
	delete(l.pending, k)
	l.settled = slices.DeleteFunc(l.settled, func(other Key) bool { return other == k })
}

// Waiting reports whether a key may yet become Overdue.
func (l *Ledger) Waiting() bool { return len(l.pending) > 0 }

// Exec ends the transaction and the WATCH. It returns the keys to renew if the transaction
// runs, and those to renew if it does not.
func (l *Ledger) Exec() (ifRan, ifAborted []Key) {
	ifRan = slices.AppendSeq(slices.Collect(maps.Keys(l.reads)), maps.Keys(l.pending))
	return sorted(ifRan), l.End()
}

// End ends the WATCH, and a transaction that did not run. It returns the keys to renew.
func (l *Ledger) End() (due []Key) {
	due = slices.AppendSeq(l.settled, maps.Keys(l.pending))
	*l = Ledger{}
	return sorted(due)
}

// ForgetTransaction is for a MULTI that Redis has refused, which leaves the WATCH as it is.
func (l *Ledger) ForgetTransaction() {
	for _, k := range l.settled {
		l.pending[k] = struct{}{}
	}
	l.reads, l.ended, l.seen, l.settled = nil, nil, nil, nil
}

func sorted(keys []Key) []Key {
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Or(cmp.Compare(a.DB, b.DB), cmp.Compare(a.Name, b.Name)) })
	return slices.Compact(keys)
}

// Abandon is End for a client that has gone.
func (l *Ledger) Abandon() []Debt {
	l.verified = false
	debts := l.Debts()
	*l = Ledger{}
	return debts
}
