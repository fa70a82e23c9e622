package endpoint

import (
	"cmp"
	"errors"
	"slices"
	"sync"
)

// A view is what one server believes, and how recent its configuration is.
type view[T any] struct {
	state T
	epoch uint64
}

// support is what speaks for a state: its servers, and the highest epoch among them.
type support struct {
	votes int
	epoch uint64
}

func byEpochThenVotes(a, b support) int {
	return cmp.Or(cmp.Compare(a.epoch, b.epoch), cmp.Compare(a.votes, b.votes))
}

func byVotesThenEpoch(a, b support) int {
	return cmp.Or(cmp.Compare(a.votes, b.votes), cmp.Compare(a.epoch, b.epoch))
}

// elect returns the state with the most support. A draw goes to the lowest
// address, so that the result does not flap with the order of arrival.
func elect[T any](answers []answer[view[T]], equal func(a, b T) bool, compare func(a, b support) int) T {
	supportOf := func(a answer[view[T]]) (s support) {
		for _, other := range answers {
			if equal(a.value.state, other.value.state) {
				s = support{s.votes + 1, max(s.epoch, other.value.epoch)}
			}
		}
		return s
	}
	return slices.MaxFunc(answers, func(a, b answer[view[T]]) int {
		return cmp.Or(compare(supportOf(a), supportOf(b)), cmp.Compare(b.addr, a.addr))
	}).value.state
}

var errOnlyStale = errors.New("only servers with an older configuration answered")

// A ratchet keeps a round in which only stale servers answered from leading back to
// a former primary, which may still be serving the logins that have since ended.
type ratchet struct {
	mu    sync.Mutex
	epoch uint64
}

// advance accepts a round that is as new as any before it. It accepts an older one
// only from a majority of the servers, which have then been set up afresh.
func advance[T any](r *ratchet, answers []answer[view[T]], servers int) error {
	var epoch uint64
	for _, a := range answers {
		epoch = max(epoch, a.value.epoch)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if epoch < r.epoch && 2*len(answers) <= min(servers, panelSize) {
		return errOnlyStale
	}
	r.epoch = epoch
	return nil
}
