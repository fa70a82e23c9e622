package standalone

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var (
	smembers = reading(setType, func(s *session, e keyspace.Entry, _ [][]byte) {
		s.beginSet(e.Len())
		s.addNames(e)
	})
	smisMember = reading(setType, func(s *session, e keyspace.Entry, members [][]byte) {
		s.beginArray(len(members))
		for _, member := range members {
			s.addInt(int(bitOf(e.Has(member))))
		}
	})
)

func sadd(s *session, args [][]byte) error {
	if len(args) > 3 {
		if err := s.reserveIn(args[1:], setType, len(args)-1); err != nil {
			return err
		}
		defer s.release()
	}
	var added int64
	for _, member := range args[2:] {
		isNew, err := s.db.AddMember(args[1], member)
		if err != nil {
			return err
		}
		added += bitOf(isNew)
	}
	if added > 0 {
		s.changed(setEvents, "sadd", args[1])
	}
	return s.integer(added)
}

func srem(s *session, args [][]byte) error {
	return s.removeElements(args, setType, s.db.RemoveMember, setEvents, "srem")
}

func smove(s *session, args [][]byte) error {
	from, to, member := args[1], args[2], args[3]
	source, err := s.peek(from, setType)
	if err != nil {
		return err
	}
	if !exists(source) {
		return s.flag(false)
	}
	target, err := s.peek(to, setType)
	if err != nil {
		return err
	}
	if has := source.Has(member); !has || bytes.Equal(from, to) {
		return s.flag(has)
	}
	last := source.Len() == 1
	if err := s.reserve(2, args[2:], target); err != nil {
		return err
	}
	defer s.release()
	if removed, _ := s.db.RemoveMember(from, member); !removed { // the source was evicted to make room
		return s.flag(false)
	}
	s.shrunk(setEvents, "srem", from, last)
	added, err := s.db.AddMember(to, member)
	if err != nil {
		return err
	}
	if added {
		s.changed(setEvents, "sadd", to)
	}
	return s.flag(true)
}

// A setOperation yields each member of its result once, as a view.
type setOperation func(sets []keyspace.Entry) iter.Seq[[]byte]

func intersection(sets []keyspace.Entry) iter.Seq[[]byte] {
	slices.SortFunc(sets, func(a, b keyspace.Entry) int { return cmp.Compare(a.Len(), b.Len()) })
	return membersOfFirst(sets, true)
}

func difference(sets []keyspace.Entry) iter.Seq[[]byte] { return membersOfFirst(sets, false) }

// membersOfFirst yields the first set's members that are in all of the others, or in none.
func membersOfFirst(sets []keyspace.Entry, inOthers bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for member := range sets[0].Fields() {
			differs := func(other keyspace.Entry) bool { return other.Has(member) != inOthers }
			if !slices.ContainsFunc(sets[1:], differs) && !yield(member) {
				return
			}
		}
	}
}

func union(sets []keyspace.Entry) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		seen := make(map[string]bool)
		for _, e := range sets {
			for member := range e.Fields() {
				if seen[string(member)] {
					continue
				}
				if seen[string(member)] = true; !yield(member) {
					return
				}
			}
		}
	}
}

func (s *session) operate(op setOperation, keys [][]byte) (members iter.Seq[[]byte], err error) {
	sets := make([]keyspace.Entry, len(keys))
	for i, key := range keys {
		if sets[i], err = s.read(key, setType); err != nil {
			return nil, err
		}
	}
	return op(sets), nil
}

func combine(op setOperation) handler {
	return func(s *session, args [][]byte) error {
		result, err := s.operate(op, args[1:])
		if err != nil {
			return err
		}
		members := slices.Collect(result)
		s.beginSet(len(members))
		s.addBulks(members)
		return nil
	}
}

func combineInto(op setOperation, event string) handler {
	return func(s *session, args [][]byte) error {
		result, err := s.operate(op, args[2:])
		if err != nil {
			return err
		}
		var members [][]byte
		for member := range result {
			members = append(members, bytes.Clone(member))
		}
		if len(members) == 0 {
			s.deleteKey(args[1])
			return s.count(0)
		}
		if err := s.db.StoreSet(args[1], members); err != nil {
			return err
		}
		s.changed(setEvents, event, args[1])
		return s.count(len(members))
	}
}

func sinterCard(s *session, args [][]byte) error {
	numKeys, err := parseAtLeast(args[1], 1, "ERR numkeys should be greater than 0")
	if err != nil {
		return err
	}
	if numKeys > int64(len(args)-2) {
		return failure("ERR Number of keys can't be greater than number of args")
	}
	var limit, size int64
	for options := args[2+numKeys:]; len(options) > 0; options = options[2:] {
		if len(options) == 1 || !resp.Is(options[0], "limit") {
			return errSyntax
		}
		if limit, err = parseAtLeast(options[1], 0, "ERR LIMIT can't be negative"); err != nil {
			return err
		}
	}
	result, err := s.operate(intersection, args[2:2+numKeys])
	if err != nil {
		return err
	}
	for range result {
		if size++; size == limit {
			break
		}
	}
	return s.integer(size)
}
