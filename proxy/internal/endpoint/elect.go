package endpoint

import (
	"cmp"
	"slices"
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
