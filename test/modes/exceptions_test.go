package modes

import (
	"slices"
	"time"
)

// An exception excuses the sequences that may meet a known fault of the relay. The
// test fails once none of them differs.
type exception struct {
	name   string
	covers func(sequence) bool
}

var exceptions = []exception{
	{"GT and LT compare the shortened TTL", comparesLongTTL},
	{"a write in a transaction precedes the renewal of a read", writesAfterQueuedRead},
	{"an aborted transaction renews what it would have read", readsInAbortedTransaction},
	{"a watched key's use does not undo a short TTL at once", usesShortenedWatchedKey},
	{"a refused MOVE or COPY aborts a WATCH in the other database", watchesOtherDatabase},
}

func comparesLongTTL(s sequence) bool {
	return s.has(func(st step) bool {
		if !st.is("EXPIRE", "PEXPIRE") || !st.names("GT") && !st.names("LT") {
			return false
		}
		ttl, _ := time.ParseDuration(st[2])
		return s.ruleOf(st[1]) == fixed && ttl >= windowHours*time.Hour
	})
}

func writesAfterQueuedRead(s sequence) bool {
	queued := s.between("MULTI", "EXEC")
	return s.anyFixedKey(func(key string) bool {
		read := slices.IndexFunc(queued, func(st step) bool { return st.reads(key) })
		return read >= 0 && slices.ContainsFunc(queued[read:], func(st step) bool {
			return st.names(key) && st.is("COPY", "RENAME", "RENAMENX", "GETEX", "PERSIST")
		})
	})
}

func readsInAbortedTransaction(s sequence) bool {
	return slices.ContainsFunc(s.between("WATCH", "MULTI"), step.writes) && s.anyFixedKey(func(key string) bool {
		return slices.ContainsFunc(s.between("MULTI", "EXEC"), func(st step) bool { return st.reads(key) })
	})
}

func usesShortenedWatchedKey(s sequence) bool {
	watching := s.between("WATCH", "MULTI", "UNWATCH")
	return s.anyFixedKey(func(key string) bool {
		stated := slices.IndexFunc(watching, func(st step) bool { return st.names(key) && st.statesTime() })
		return stated > 0 && watching[0].names(key) && slices.ContainsFunc(watching[stated+1:], func(st step) bool {
			return st.reads(key) || st.names(key) && st.writes()
		})
	})
}

func watchesOtherDatabase(s sequence) bool {
	return slices.ContainsFunc(s.between("WATCH", "MULTI"), func(st step) bool { return st.is("SELECT") })
}

// between returns the steps from the one named first up to one named in ends, or none.
func (s sequence) between(first string, ends ...string) []step {
	from := slices.IndexFunc(s.steps, func(st step) bool { return st.is(first) })
	to := slices.IndexFunc(s.steps, func(st step) bool { return st.is(ends...) })
	if from < 0 || to < from {
		return nil
	}
	return s.steps[from:to]
}

// anyFixedKey asks only about the keys whose TTL can be below their window.
func (s sequence) anyFixedKey(test func(key string) bool) bool {
	return slices.ContainsFunc(keyLabels, func(key string) bool {
		return (s.ruleOf(key) == fixed || s.ruleOf(key) == fixedLimited) && test(key)
	})
}

func (st step) reads(key string) bool {
	if st.is("COPY") || st.is("GETEX") && len(st) == 2 {
		return st[1] == key
	}
	return st.is("GET", "MGET", "HGET", "HGETALL", "TOUCH") && st.names(key)
}

func (st step) writes() bool {
	return !st.is("GET", "MGET", "HGET", "HGETALL", "TOUCH", "TTI.PEEK", "TTL", "PTTL", "EXISTS", "TYPE", "WATCH")
}

func (st step) statesTime() bool {
	return slices.ContainsFunc(st, func(word string) bool { return word[len(word)-1] == 'h' })
}
