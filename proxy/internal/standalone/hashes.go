package standalone

import (
	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// reading makes a handler of a function that answers from the command's one key.
func reading(of keyspace.Type, answer func(s *session, e keyspace.Entry, words [][]byte)) handler {
	return func(s *session, args [][]byte) error {
		e, err := s.read(args[1], of)
		if err == nil {
			answer(s, e, args[2:])
		}
		return err
	}
}

// contains serves HEXISTS and SISMEMBER.
func contains(of keyspace.Type) handler {
	return reading(of, func(s *session, e keyspace.Entry, words [][]byte) { s.addInt(int(bitOf(e.Has(words[0])))) })
}

var (
	hget = reading(hashType, func(s *session, e keyspace.Entry, fields [][]byte) {
		s.addOptional(e.Field(fields[0]))
	})
	hmget = reading(hashType, func(s *session, e keyspace.Entry, fields [][]byte) {
		s.beginArray(len(fields))
		for _, field := range fields {
			s.addOptional(e.Field(field))
		}
	})
	hstrlen = reading(hashType, func(s *session, e keyspace.Entry, fields [][]byte) {
		value, _ := e.Field(fields[0])
		s.addInt(len(value))
	})
	hgetAll = reading(hashType, func(s *session, e keyspace.Entry, _ [][]byte) {
		s.beginMap(e.Len())
		for field, value := range e.Fields() {
			s.addBulk(field)
			s.addBulk(value)
		}
	})
	hkeys = reading(hashType, func(s *session, e keyspace.Entry, _ [][]byte) {
		s.beginArray(e.Len())
		s.addNames(e)
	})
	hvals = reading(hashType, func(s *session, e keyspace.Entry, _ [][]byte) {
		s.beginArray(e.Len())
		for _, value := range e.Fields() {
			s.addBulk(value)
		}
	})
)

func (s *session) addNames(e keyspace.Entry) {
	for name := range e.Fields() {
		s.addBulk(name)
	}
}

func hset(s *session, args [][]byte) error {
	added, err := s.setFields(args)
	if err != nil {
		return err
	}
	return s.integer(added)
}

func hmset(s *session, args [][]byte) error {
	if _, err := s.setFields(args); err != nil {
		return err
	}
	return s.ok()
}

func (s *session) setFields(args [][]byte) (added int64, err error) {
	if len(args)%2 != 0 {
		return 0, errArity(s.srv.call.spec.Name)
	}
	if len(args) > 4 {
		if err := s.reserveIn(args[1:], hashType, len(args)/2); err != nil {
			return 0, err
		}
		defer s.release()
	}
	for i := 2; i < len(args); i += 2 {
		isNew, err := s.db.SetField(args[1], args[i], args[i+1])
		if err != nil {
			return 0, err
		}
		added += bitOf(isNew)
	}
	s.changed(hashEvents, "hset", args[1])
	return added, nil
}

// reserveIn is reserve for writes to the key words[0]. It evicts nothing for a key
// of the wrong type.
func (s *session) reserveIn(words [][]byte, of keyspace.Type, items int) error {
	into, err := s.peek(words[0], of)
	if err != nil {
		return err
	}
	return s.reserve(items, words, into)
}

func hsetNX(s *session, args [][]byte) error {
	e, err := s.peek(args[1], hashType)
	if err != nil {
		return err
	}
	if e.Has(args[2]) {
		e.Touch()
		return s.flag(false)
	}
	return hset(s, args)
}

func hdel(s *session, args [][]byte) error {
	return s.removeElements(args, hashType, s.db.DeleteField, hashEvents, "hdel")
}

// removeElements serves HDEL and SREM.
func (s *session) removeElements(args [][]byte, of keyspace.Type, remove func(key, name []byte) (bool, error),
	class eventFlags, event string,
) error {
	e, err := s.peek(args[1], of)
	if err != nil {
		return err
	}
	size, removed := int64(e.Len()), int64(0)
	for _, name := range args[2:] {
		existed, err := remove(args[1], name)
		if err != nil {
			return err
		}
		removed += bitOf(existed)
	}
	if removed > 0 {
		s.shrunk(class, event, args[1], removed == size)
	}
	return s.integer(removed)
}

// numberIn returns the text of the field that HINCRBY or HINCRBYFLOAT adds to.
func (s *session) numberIn(args [][]byte) ([]byte, error) {
	e, err := s.peek(args[1], hashType)
	return orZero(e.Field(args[2])), err
}

func hincrBy(s *session, args [][]byte) error {
	by, err := parseInt(args[3])
	if err != nil {
		return err
	}
	text, err := s.numberIn(args)
	if err != nil {
		return err
	}
	n, ok := resp.ParseInt(text)
	if !ok {
		return failure("ERR hash value is not an integer")
	}
	if n, ok = add(n, by); !ok {
		return errOverflow
	}
	if _, err := s.db.SetField(args[1], args[2], s.digits(n)); err != nil {
		return err
	}
	s.changed(hashEvents, "hincrby", args[1])
	return s.integer(n)
}

func hincrByFloat(s *session, args [][]byte) error {
	by, ok := parseFloat(args[3])
	if !ok {
		return errNotFloat
	}
	if by.IsInf() {
		return failure("ERR value is NaN or Infinity")
	}
	text, err := s.numberIn(args)
	if err != nil {
		return err
	}
	old, ok := parseFloat(text)
	if !ok {
		return failure("ERR hash value is not a float")
	}
	sum, err := addFloats(old, by)
	if err != nil {
		return err
	}
	if _, err := s.db.SetField(args[1], args[2], sum); err != nil {
		return err
	}
	s.changed(hashEvents, "hincrbyfloat", args[1])
	return s.bulk(sum)
}
