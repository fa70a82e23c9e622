package keyspace

import "time"

const (
	// sliceTime is when Maintain stops starting steps. Steps are far shorter.
	sliceTime = 750 * time.Microsecond
	// idleReserve is how much freed memory may stay resident for reuse.
	idleReserve = 256 << 10
)

// chores are the kinds of background work. Each takes one short step, or
// reports that it has nothing to do.
var chores = [...]func(s *Store, now int64) bool{
	(*Store).timerStep,
	(*Store).sampleStep,
	(*Store).trimStep,
	(*Store).defragStep,
	(*Store).releaseStep,
	func(s *Store, _ int64) bool { return s.collect() },
	func(s *Store, _ int64) bool { return s.bloated() && s.reclaim() > 0 },
}

type schedule struct {
	nextCycle int64
	turn      int  // the chore to try next; they take turns, so none starves
	releasing bool // idle memory is being given back
}

func (s *Store) period() time.Duration { return time.Second / time.Duration(s.cfg.Hz) }

// Maintain does at most about a millisecond of background work, and returns
// how long the caller may wait before the next call: at most 1/Hz, and zero
// for as soon as waiting clients were served. An early call costs little.
func (s *Store) Maintain() time.Duration {
	now, plan := s.now(), &s.schedule
	if now >= plan.nextCycle {
		plan.nextCycle = now + s.period().Milliseconds()
		plan.releasing = s.heap.idle > idleReserve || len(s.heap.retired) > 0
		s.startSampler()
		s.startDefrag()
	}
	began := s.elapsed()
	for idle := 0; idle < len(chores); {
		chore := chores[plan.turn]
		plan.turn = (plan.turn + 1) % len(chores)
		if !chore(s, now) {
			idle++
			continue
		}
		if idle = 0; s.elapsed()-began >= sliceTime {
			return 0
		}
	}
	_, timer := s.nextTimer()
	return time.Duration(min(plan.nextCycle-1, timer)+1-now) * time.Millisecond
}

func (s *Store) releaseStep(int64) bool {
	if s.heap.idle == 0 && len(s.heap.retired) == 0 {
		s.schedule.releasing = false
	}
	if s.schedule.releasing {
		s.heap.release()
	}
	return s.schedule.releasing
}
