package keyspace

import (
	"bytes"
	"math"
	"testing"
	"time"
)

func TestOnlyTouchResetsIdleTimeAndOnlyCountCounts(t *testing.T) {
	for access, want := range map[Access][2]int64{0: {1500, 0}, Touch: {0, 0}, Count: {1500, 1}, Touch | Count: {0, 1}} {
		r := newRig(t)
		r.fill(0, "k", 1, NoDeadline)
		r.clock += 1500
		e, _ := r.DB(0).Find(name("k", 0), access)
		r.DB(0).Find([]byte("missing"), access)
		equal(t, "idle", e.Idle(), time.Duration(want[0])*time.Millisecond)
		equal(t, "hits and misses", [2]int64{r.Stats().Hits, r.Stats().Misses}, [2]int64{want[1], want[1]})
		r.ResetStats()
		equal(t, "hits after a reset", r.Stats().Hits, 0)
	}
}

func TestTheZeroEntryReadsAsEmpty(t *testing.T) {
	var e Entry
	field, _ := e.RandomField()
	equal(t, "type", e.Type().String(), "none")
	equal(t, "sizes", len(e.Key())+len(e.Value())+len(field)+e.Len()+e.Frequency(), 0)
	equal(t, "numbers", e.Deadline()+e.MemoryUsage()+int64(e.Idle()), 0)
	equal(t, "flags", e.Has(nil) || e.Compact() || e.Persist(), false)
	equal(t, "cursor", e.ScanFields(7, 10, nil), 0)
}

func TestListingsHideExpiredKeys(t *testing.T) {
	r := newRig(t)
	r.fill(0, "old", 50, r.clock+1)
	r.fill(0, "new", 5, NoDeadline)
	r.clock += 2
	listed := 0
	for range r.DB(0).All() {
		listed++
	}
	r.DB(0).Scan(0, 100, func(Entry) { listed++ })
	equal(t, "keys listed", listed, 10)
	equal(t, "keys held after a scan", r.DB(0).Len(), 5)
}

func TestSmallHashesKeepInsertionOrder(t *testing.T) {
	r := newRig(t)
	r.fillHash(0, "hash", maxPackedFields)
	i := 0
	for field := range r.peek("hash").Fields() {
		equal(t, "field", string(field), string(name("field", i)))
		i++
	}
	equal(t, "compact", r.peek("hash").Compact(), true)
	r.fillHash(0, "hash", maxPackedFields+1)
	equal(t, "compact with one more", r.peek("hash").Compact(), false)
}

func TestDeletesAcceptViews(t *testing.T) {
	for _, n := range []int{20, 2000} {
		r := newRig(t)
		r.fillHash(0, "hash", n)
		for range n {
			e := r.peek("hash")
			field, _ := e.RandomField()
			deleted, err := r.DB(0).DeleteField(e.Key(), field)
			must(t, err)
			equal(t, "deleted", deleted, true)
		}
		equal(t, "keys", r.DB(0).Len(), 0)
	}
}

func TestGrowingAndRenamingALongStringRarelyCopiesIt(t *testing.T) {
	r := newRig(t)
	db, piece, moves := r.DB(0), bytes.Repeat([]byte("0123456789"), 100), 0
	for range 8000 {
		before := r.peek("log").ref
		_, err := db.Append([]byte("log"), piece)
		must(t, err)
		if r.peek("log").ref != before {
			moves++
		}
	}
	between(t, "moves in 8000 appends", moves, 1, 45)
	before := r.peek("log").ref
	db.SetStamp([]byte("log"), Stamp{1, 2})
	_, err := db.Rename([]byte("log"), []byte("a longer name"), false)
	must(t, err)
	e := r.peek("a longer name")
	equal(t, "block", e.ref, before)
	equal(t, "value intact", bytes.Equal(e.Value(), bytes.Repeat(piece, 8000)), true)
}

func TestLengthsStopAtMaxLen(t *testing.T) {
	r := newRig(t)
	for _, offset := range []int{MaxLen, math.MaxInt, -1} {
		_, err := r.DB(0).SetRange([]byte("k"), offset, []byte("x"))
		equal(t, "error", err, ErrTooLong)
	}
	equal(t, "keys", r.DB(0).Len(), 0)
	rec := make(record, keyHeader)
	rec.setLengths(tagLargeSet|tagStamped, MaxLen, MaxLen)
	equal(t, "size of the longest record", rec.size(), keyHeader+2*MaxLen+stampSize)
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	r := newRig(t, "maxmemory", "200kb", "maxmemory-policy", "allkeys-lru", "expiry-strategy", "timer")
	r.onRemove = nil
	r.fill(0, "k", 3000, r.clock+minute)
	db, key, value, n := r.DB(0), make([]byte, 8), make([]byte, 100), uint64(0)
	allocs := testing.AllocsPerRun(20, func() {
		for range 50 {
			n++
			le.PutUint64(key, n)
			must(t, db.Set(key, value, r.clock+minute))
			db.SetStamp(key, Stamp{1, 2})
			e, _ := db.Lookup(key)
			e.ExpireAt(e.Deadline() - int64(len(e.Value())))
			_, err := db.SetField(key[:7], key, value)
			must(t, err)
			e, _ = db.Peek(key[:7])
			e.Field(key)
			for range e.Fields() {
				db.Peek(key)
			}
			db.Delete(key[:7])
			r.DB(1).Flush()
			r.clock++
			r.Maintain()
		}
	})
	equal(t, "allocations", allocs, 0)
}
