package keyspace

import (
	"fmt"
	"testing"
	"time"
)

const testEpoch = 1_700_000_040_000 // a whole minute

type removal struct {
	db    int
	key   string
	cause Cause
}

// rig is a store on injected clocks. Its fine clock moves only by the costs
// that a test sets.
type rig struct {
	*Store
	t           testing.TB
	clock       int64
	fine        time.Duration
	removalCost time.Duration // added to fine by each expiry or eviction
	readCost    time.Duration // added to fine by each reading of it
	removed     []removal
}

// newRig takes settings as name, value, name, value...
func newRig(t testing.TB, settings ...string) *rig {
	r := &rig{t: t, clock: testEpoch}
	r.Store = New(DefaultConfig(), Options{
		Now:     func() int64 { return r.clock },
		Elapsed: func() time.Duration { r.fine += r.readCost; return r.fine },
		Seed:    1,
		OnRemove: func(db int, key []byte, cause Cause) {
			r.fine += r.removalCost
			r.removed = append(r.removed, removal{db, string(key), cause})
		},
	})
	r.configure(settings...)
	t.Cleanup(func() {
		defer r.Close()
		if !t.Failed() {
			r.audit()
		}
	})
	return r
}

func (r *rig) configure(settings ...string) {
	r.t.Helper()
	cfg := r.Config()
	for i := 0; i < len(settings); i += 2 {
		must(r.t, cfg.Set(settings[i], settings[i+1]))
	}
	r.Configure(cfg)
}

// drain calls Maintain until it asks to wait, and returns the wait.
func (r *rig) drain() time.Duration {
	for {
		if wait := r.Maintain(); wait > 0 {
			return wait
		}
	}
}

// run lets time pass as an idle event loop would.
func (r *rig) run(d time.Duration) {
	for end := r.clock + d.Milliseconds(); r.clock < end; {
		r.clock = min(end, r.clock+r.drain().Milliseconds())
	}
	r.drain()
}

// fill sets the keys prefix0 to prefix(n-1) to 100 bytes each.
func (r *rig) fill(db int, prefix string, n int, deadline int64) {
	r.t.Helper()
	value := make([]byte, 100)
	for i := range n {
		if err := r.DB(db).Set(name(prefix, i), value, deadline); err != nil {
			r.t.Fatal(err)
		}
	}
}

// held counts the keys that fill set and that database 0 still has.
func (r *rig) held(prefix string, n int) (held int) {
	for i := range n {
		if _, ok := r.DB(0).Peek(name(prefix, i)); ok {
			held++
		}
	}
	return held
}

func (r *rig) fillHash(db int, key string, fields int) {
	r.t.Helper()
	for i := range fields {
		_, err := r.DB(db).SetField([]byte(key), name("field", i), name("value", i))
		must(r.t, err)
	}
}

func (r *rig) peek(key string) Entry {
	e, _ := r.DB(0).Peek([]byte(key))
	return e
}

// audit frees the garbage, then checks that the indexes agree with each other
// and that used memory is exactly what can be reached from them.
func (r *rig) audit() {
	r.t.Helper()
	for r.collect() {
	}
	var reachable int64
	for i := range r.dbs {
		db := &r.dbs[i]
		reachable += r.auditTable(&db.keys)
		deadlines := 0
		for v := range db.keys.all {
			rec := r.record(v.ref())
			reachable += r.footprint(v.ref())
			if rec.large() {
				t := r.tables.of(rec)
				bytes := tableCost + r.auditTable(t)
				for field := range t.all {
					bytes += int64(r.heap.capacity(field.ref()))
				}
				equal(r.t, "a table's footprint", t.footprint(), bytes)
			}
			if rec.deadline() != NoDeadline {
				deadlines++
				if w := db.timers; w.at(rec.timer()) != v.ref() || !w.early(rec.timer(), max(rec.deadline(), w.cursor)) {
					r.t.Fatalf("%q is misfiled in the wheel", rec.name())
				}
			}
		}
		equal(r.t, "keys in the wheel", db.deadlineCount(), deadlines)
		if db.timers != nil {
			reachable += int64(db.timers.inUse) * (chunkSize + chunkCost)
		}
	}
	equal(r.t, "used memory", r.heap.used, reachable)
	if reachable == 0 {
		equal(r.t, "bytes taken by an empty store", r.heap.taken, 0)
	}
}

func (r *rig) auditTable(t *table) int64 {
	bytes, records := int64(len(t.dir)*dirEntrySize), 0
	for i := 0; i < len(t.dir); i += 1 << (t.depth - t.dir[i].depth) {
		bytes += int64(r.heap.capacity(t.dir[i].block))
		records += int(t.dir[i].count)
	}
	equal(r.t, "records in a table's parts", records, t.len)
	for v := range t.all {
		if records--; t.find(v.hash(), r.record(v.ref()).name()) != v.ref() {
			r.t.Fatalf("%q cannot be found", r.record(v.ref()).name())
		}
	}
	equal(r.t, "records that iteration missed", records, 0)
	return bytes
}

func name(prefix string, i int) []byte { return fmt.Appendf(nil, "%s%06d", prefix, i) }

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	if got != want {
		t.Helper()
		t.Fatalf("%s: got %.200v, want %.200v", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func between[T ~int | ~int64 | ~float64](t testing.TB, what string, got, lo, hi T) {
	if got < lo || got > hi {
		t.Helper()
		t.Fatalf("%s: got %v, want %v to %v", what, got, lo, hi)
	}
}
