package standalone

import (
	"iter"
	"math"
	"math/rand/v2"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxRepeats bounds a negative count, with which a tiny command on a tiny key
// could otherwise keep every other client waiting.
const maxRepeats = 1 << 20

func hrandField(s *session, args [][]byte) error {
	if len(args) == 2 {
		return s.pickOne(args[1], hashType)
	}
	count, err := parseBetween(args[2], -math.MaxInt64, math.MaxInt64)
	withValues := len(args) > 3
	switch {
	case err != nil:
		return err
	case withValues && (len(args) > 4 || !resp.Is(args[3], "withvalues")):
		return errSyntax
	case withValues && max(count, -count) > math.MaxInt64/2:
		return errOutOfRange
	}
	return s.pickMany(args[1], hashType, count, withValues)
}

func srandMember(s *session, args [][]byte) error {
	if len(args) == 2 {
		return s.pickOne(args[1], setType)
	}
	if len(args) > 3 {
		return errSyntax
	}
	count, err := parseBetween(args[2], -math.MaxInt64, math.MaxInt64)
	if err != nil {
		return err
	}
	return s.pickMany(args[1], setType, count, false)
}

func (s *session) pickOne(key []byte, of keyspace.Type) error {
	e, err := s.read(key, of)
	if err != nil {
		return err
	}
	name, _ := e.RandomField()
	return s.bulkOrNull(name, exists(e))
}

// pickMany answers with count different elements, or -count that may repeat.
func (s *session) pickMany(key []byte, of keyspace.Type, count int64, withValues bool) error {
	e, err := s.read(key, of)
	switch {
	case err != nil:
		return err
	case !exists(e):
		return s.bulks(nil)
	case count < -maxRepeats:
		return failf("%s: the standalone cache repeats at most %d elements", errOutOfRange, maxRepeats)
	}
	n, pick := int(min(count, int64(e.Len()))), distinct
	if count < 0 {
		n, pick = -n, repeating
	}
	paired := withValues && s.conn.Protocol == resp.RESP3
	if withValues && !paired {
		s.beginArray(2 * n)
	} else {
		s.beginArray(n)
	}
	for name, value := range pick(e, n) {
		if paired {
			s.beginArray(2)
		}
		if s.addBulk(name); withValues {
			s.addBulk(value)
		}
		if s.unheard() {
			break
		}
	}
	return nil
}

func repeating(e keyspace.Entry, n int) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for range n {
			if !yield(e.RandomField()) {
				return
			}
		}
	}
}

// distinct draws a few elements and skips the repeats. For many, where repeats
// would be the rule, it walks all and takes each with the chance that leaves n.
func distinct(e keyspace.Entry, n int) iter.Seq2[[]byte, []byte] {
	if n < e.Len()/8 {
		return func(yield func(name, value []byte) bool) {
			for seen := make(map[string]bool, n); len(seen) < n; {
				name, value := e.RandomField()
				if !seen[string(name)] && !yield(name, value) {
					return
				}
				seen[string(name)] = true
			}
		}
	}
	return func(yield func(name, value []byte) bool) {
		wanted, left := n, e.Len()
		for name, value := range e.Fields() {
			if rand.IntN(left) < wanted {
				if wanted--; !yield(name, value) {
					return
				}
			}
			left--
		}
	}
}

func spop(s *session, args [][]byte) (err error) {
	if len(args) > 3 {
		return errSyntax
	}
	key, count, counted := args[1], int64(1), len(args) == 3
	if counted {
		if count, err = parseAtLeast(args[2], 0, errOutOfRange+", must be positive"); err != nil {
			return err
		}
	}
	e, err := s.peek(key, setType)
	if err != nil {
		return err
	}
	size := e.Len()
	n := int(min(count, int64(size)))
	if counted {
		s.beginSet(n)
	} else if n == 0 {
		return s.null()
	}
	if n == 0 {
		return nil
	}
	if n == size {
		s.addNames(e)
		s.db.Unlink(key)
	} else {
		for range n {
			e, _ = s.db.Peek(key) // each removal ends the view
			member, _ := e.RandomField()
			s.addBulk(member)
			_, _ = s.db.RemoveMember(key, member) // the type was checked
		}
	}
	s.shrunk(setEvents, "spop", key, n == size)
	return nil
}
