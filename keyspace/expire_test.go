package keyspace

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestLazyExpiryHappensOnAccessOnly(t *testing.T) {
	r := newRig(t, "expiry-strategy", "lazy")
	r.fill(0, "k", 3, r.clock+100)
	r.run(100 * time.Millisecond)
	equal(t, "keys in the millisecond of their deadline", r.held("k", 3), 3)
	r.run(time.Minute)
	equal(t, "keys held while nobody asks", r.DB(0).Len(), 3)

	_, found := r.DB(0).Lookup(name("k", 0))
	equal(t, "found", found, false)
	equal(t, "deleted", r.DB(0).Delete(name("k", 1)), false)
	_, err := r.DB(0).AddMember(name("k", 2), []byte("m"))
	must(t, err)
	equal(t, "deadline of the key made in its place", r.peek("k000002").Deadline(), NoDeadline)
	equal(t, "expired", r.Stats().ExpiredKeys, 3)
	equal(t, "first report", r.removed[0], removal{0, "k000000", Expired})
}

func TestSamplerRepeatsOnlyAboveAQuarter(t *testing.T) {
	// With 20 keys a round sees them all, so the share is exact.
	for expired, wantRounds := range map[int]int{0: 1, 5: 1, 6: 2, 19: 2} {
		r := newRig(t)
		r.fill(0, "old", expired, r.clock+1)
		r.fill(0, "new", 20-expired, r.clock+minute)
		r.clock += 2
		r.startSampler()
		rounds := 0
		for r.sampleStep(r.clock) {
			rounds++
		}
		equal(t, "rounds", rounds, wantRounds)
		equal(t, "keys left", r.DB(0).Len(), 20-expired)
	}
}

func TestSamplerWorksInProportionToWhatExpired(t *testing.T) {
	r := newRig(t)
	r.fill(0, "old", 9000, r.clock+1)
	r.fill(0, "new", 1000, r.clock+minute)
	r.clock += 2
	r.drain()
	// A round of 20 may show a quarter when the truth is well over half.
	between(t, "expired keys left after one cycle", r.DB(0).Len()-1000, 1, 2000)
	equal(t, "live keys", r.held("new", 1000), 1000)

	r = newRig(t)
	r.fill(0, "old", 200, r.clock+1)
	r.fill(0, "new", 9800, r.clock+minute)
	r.run(time.Second)
	between(t, "keys found in ten cycles when 2% had expired", len(r.removed), 1, 15)
}

func TestSamplerKeepsToItsBudgetAndResumesAtTheNextDatabase(t *testing.T) {
	for hz, perCycle := range map[string]int{"10": 2500, "25": 1000} {
		r := newRig(t, "hz", hz)
		r.removalCost = 10 * time.Microsecond
		order := []int{0, 3, 15, 0}
		for _, db := range order[:3] {
			r.fill(db, "k", 6000, r.clock+1)
		}
		r.clock += 2
		for _, db := range order {
			r.removed = nil
			var wait time.Duration
			for wait == 0 {
				began := r.fine
				wait = r.Maintain()
				between(t, "slice", r.fine-began, 0, time.Millisecond)
			}
			equal(t, "wait", wait, r.period())
			between(t, "keys deleted in a quarter of the period", len(r.removed), perCycle, perCycle+sampleSize)
			equal(t, "another database was sampled", slices.ContainsFunc(r.removed, func(x removal) bool { return x.db != db }), false)
			r.clock += wait.Milliseconds()
		}
		equal(t, "cycles that ran out of time", r.Stats().SamplerTimeCap, 4)
	}
}

func TestTimerDeletesEachKeyOnTime(t *testing.T) {
	r := newRig(t, "expiry-strategy", "timer", "hz", "1")
	random := rand.New(rand.NewPCG(1, 2))
	deadline := func() int64 { return r.clock + 1 + random.Int64N(1<<random.IntN(24)) }
	deadlines := map[string]int64{}
	for i := range 3000 {
		deadlines[string(name("k", i))] = deadline()
		must(t, r.DB(i%2).Set(name("k", i), nil, deadlines[string(name("k", i))]))
	}
	for moves := 5000; len(deadlines) > 0; moves-- {
		i := random.IntN(3000)
		if key := name("k", i); moves > 0 && deadlines[string(key)] >= r.clock {
			e, _ := r.DB(i % 2).Peek(key)
			deadlines[string(key)] = deadline()
			e.ExpireAt(deadlines[string(key)])
		}
		wait := r.drain()
		for _, gone := range r.removed {
			equal(t, "time of deletion", r.clock, deadlines[gone.key]+1)
			delete(deadlines, gone.key)
		}
		r.removed = nil
		between(t, "clock", r.clock, testEpoch, testEpoch+1<<26)
		r.clock += wait.Milliseconds()
	}
}

func TestTimerTakesOverKeysAndSurvivesJumps(t *testing.T) {
	r := newRig(t)
	r.fill(0, "soon", 50, r.clock+500)
	r.fill(0, "late", 5000, r.clock+400*24*60*minute)
	r.fill(0, "last", 1, math.MaxInt64)
	r.configure("expiry-strategy", "timer")
	r.run(501 * time.Millisecond)
	equal(t, "keys", r.DB(0).Len(), 5001)
	r.audit()
	r.clock += 401 * 24 * 60 * minute
	r.drain()
	equal(t, "keys after a jump", r.DB(0).Len(), 1)
}

func TestALaterDeadlineLeavesTheWheelAlone(t *testing.T) {
	r := newRig(t, "expiry-strategy", "timer")
	r.fill(0, "k", 100, r.clock+1000)
	e := r.peek("k000007")
	place := e.record().timer()
	e.ExpireAt(r.clock + 60*minute)
	equal(t, "place", e.record().timer(), place)
	r.run(2 * time.Second)
	equal(t, "keys", r.DB(0).Len(), 1)
}

func TestDeadlinesReportsCountAndMean(t *testing.T) {
	r := newRig(t)
	r.fill(0, "a", 3, r.clock+1000)
	r.fill(0, "b", 3, r.clock+3000)
	r.fill(0, "c", 3, NoDeadline)
	keys, mean := r.DB(0).Deadlines()
	equal(t, "keys and mean", [2]int64{int64(keys), mean}, [2]int64{6, 2000})
	r.fill(1, "far", 100, math.MaxInt64)
	_, mean = r.DB(1).Deadlines()
	equal(t, "mean of far deadlines", mean, math.MaxInt64-r.clock)
}
