package standalone

import (
	"math"
	"strconv"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const (
	stringType = keyspace.String
	hashType   = keyspace.Hash
	setType    = keyspace.Set
)

func get(s *session, args [][]byte) error {
	e, err := s.read(args[1], stringType)
	if err != nil {
		return err
	}
	return s.value(e)
}

func mget(s *session, args [][]byte) error {
	s.beginArray(len(args) - 1)
	for _, key := range args[1:] {
		e := s.lookup(key)
		s.addOptional(e.Value(), e.Type() == stringType)
	}
	return nil
}

// length serves STRLEN, HLEN and SCARD.
func length(of keyspace.Type) handler {
	return func(s *session, args [][]byte) error {
		e, err := s.read(args[1], of)
		if err != nil {
			return err
		}
		return s.count(e.Len())
	}
}

// setOptions are the options of SET and GETEX.
type setOptions struct {
	nx, xx, get bool
	reset       bool     // KEEPTTL for SET, PERSIST for GETEX
	form        timeForm // of time; zero if none is stated
	time        []byte
}

// parseSetOptions reads SET's options, or GETEX's. An option may be repeated.
func parseSetOptions(words [][]byte, forSet bool) (o setOptions, err error) {
	for i := 0; i < len(words); i++ {
		word := words[i]
		switch form := timeOption(word); {
		case form != timeForm{} && (o.form == timeForm{} || o.form == form) && !o.reset && i+1 < len(words):
			i++
			o.form, o.time = form, words[i]
		case o.form == timeForm{} && (forSet && resp.Is(word, "keepttl") || !forSet && resp.Is(word, "persist")):
			o.reset = true
		case forSet && resp.Is(word, "nx") && !o.xx:
			o.nx = true
		case forSet && resp.Is(word, "xx") && !o.nx:
			o.xx = true
		case forSet && resp.Is(word, "get"):
			o.get = true
		default:
			return o, errSyntax
		}
	}
	return o, nil
}

func set(s *session, args [][]byte) error {
	o, err := parseSetOptions(args[3:], true)
	if err != nil {
		return err
	}
	return s.setWith(args[1], args[2], &o)
}

func setExpiring(form timeForm) handler {
	return func(s *session, args [][]byte) error {
		return s.setWith(args[1], args[3], &setOptions{form: form, time: args[2]})
	}
}

func getSet(s *session, args [][]byte) error {
	return s.setWith(args[1], args[2], &setOptions{get: true})
}

func (s *session) setWith(key, value []byte, o *setOptions) error {
	deadline, err := s.positiveDeadline(o.form, o.time)
	if err != nil {
		return err
	}
	if o.reset {
		deadline = keyspace.KeepDeadline
	}
	var old []byte
	var found bool
	if o.get {
		e, err := s.read(key, stringType)
		if err != nil {
			return err
		}
		old, found = s.keep(e.Value()), exists(e)
	} else if o.nx || o.xx {
		_, found = s.db.Find(key, keyspace.Touch)
	}
	if o.nx && found || o.xx && !found {
		return s.bulkOrNull(old, o.get && found)
	}
	if err := s.put(key, value, deadline); err != nil {
		return err
	}
	if s.changed(stringEvents, "set", key); deadline > 0 {
		s.srv.notify(genericEvents, "expire", s.conn.DB, key)
	}
	if o.get {
		return s.bulkOrNull(old, found)
	}
	return s.ok()
}

func setNX(s *session, args [][]byte) error {
	if _, found := s.db.Find(args[1], keyspace.Touch); found {
		return s.flag(false)
	}
	if err := s.put(args[1], args[2], keyspace.NoDeadline); err != nil {
		return err
	}
	s.changed(stringEvents, "set", args[1])
	return s.flag(true)
}

func mset(s *session, args [][]byte) error {
	if len(args)%2 == 0 {
		return errArity("mset")
	}
	if err := s.setPairs(args[1:]); err != nil {
		return err
	}
	return s.ok()
}

func msetNX(s *session, args [][]byte) error {
	if len(args)%2 == 0 {
		return errArity("msetnx")
	}
	for i := 1; i < len(args); i += 2 {
		if _, found := s.db.Find(args[i], keyspace.Touch); found {
			return s.flag(false)
		}
	}
	if err := s.setPairs(args[1:]); err != nil {
		return err
	}
	return s.flag(true)
}

func (s *session) setPairs(pairs [][]byte) error {
	if err := s.reserve(len(pairs)/2, pairs, keyspace.Entry{}); err != nil {
		return err
	}
	defer s.release()
	for i := 0; i < len(pairs); i += 2 {
		if err := s.db.Set(pairs[i], pairs[i+1], keyspace.NoDeadline); err != nil {
			return err
		}
		s.changed(stringEvents, "set", pairs[i])
	}
	return nil
}

func getDel(s *session, args [][]byte) error {
	if err := get(s, args); err != nil {
		return err
	}
	s.deleteKey(args[1])
	return nil
}

func getEx(s *session, args [][]byte) error {
	o, err := parseSetOptions(args[2:], false)
	if err != nil {
		return err
	}
	e, err := s.read(args[1], stringType)
	if err != nil {
		return err
	}
	if !exists(e) {
		return s.null()
	}
	deadline, err := s.positiveDeadline(o.form, o.time)
	if err != nil {
		return err
	}
	s.addBulk(e.Value())
	if o.reset {
		s.removeDeadline(args[1], e)
	} else if deadline != keyspace.NoDeadline {
		s.setDeadline(args[1], e, deadline)
	}
	return nil
}

// fits reports whether a string may be extra bytes longer than offset.
func (s *session) fits(offset int64, extra int) bool {
	return offset <= min(s.srv.env.MaxBulk, keyspace.MaxLen)-int64(extra)
}

func appendString(s *session, args [][]byte) error {
	e, err := s.peek(args[1], stringType)
	if err != nil {
		return err
	}
	if !s.fits(int64(e.Len()), len(args[2])) {
		return errTooLong
	}
	size, err := s.db.Append(args[1], args[2])
	if err != nil {
		return err
	}
	s.changed(stringEvents, "append", args[1])
	return s.count(size)
}

func parseRange(words [][]byte) (start, end int64, err error) {
	if start, err = parseInt(words[0]); err == nil {
		end, err = parseInt(words[1])
	}
	return start, end, err
}

// backwards reports a range that clip would wrongly make the first byte.
func backwards(start, end int64) bool { return start < 0 && start > end }

func getRange(s *session, args [][]byte) error {
	start, end, err := parseRange(args[2:])
	if err != nil {
		return err
	}
	e, err := s.read(args[1], stringType)
	if err != nil {
		return err
	}
	first, last := clip(start, end, int64(e.Len()))
	if backwards(start, end) || first > last {
		return s.bulk(nil)
	}
	return s.bulk(e.Value()[first : last+1])
}

func setRange(s *session, args [][]byte) error {
	offset, err := parseInt(args[2])
	if err != nil {
		return err
	}
	if offset < 0 {
		return failure("ERR offset is out of range")
	}
	e, err := s.peek(args[1], stringType)
	switch {
	case err != nil:
		return err
	case len(args[3]) == 0:
		return s.count(e.Len())
	case !s.fits(offset, len(args[3])):
		return errTooLong
	}
	size, err := s.db.SetRange(args[1], int(offset), args[3])
	if err != nil {
		return err
	}
	s.changed(stringEvents, "setrange", args[1])
	return s.count(size)
}

func step(by int64) handler {
	return func(s *session, args [][]byte) error { return s.increase(args[1], by) }
}

func incrBy(s *session, args [][]byte) error {
	by, err := parseInt(args[2])
	if err != nil {
		return err
	}
	return s.increase(args[1], by)
}

func decrBy(s *session, args [][]byte) error {
	by, err := parseInt(args[2])
	if err != nil {
		return err
	}
	if by == math.MinInt64 {
		return failure("ERR decrement would overflow")
	}
	return s.increase(args[1], -by)
}

func (s *session) increase(key []byte, by int64) error {
	e, err := s.peek(key, stringType)
	if err != nil {
		return err
	}
	n, err := parseInt(orZero(e.Value(), exists(e)))
	if err != nil {
		return err
	}
	n, ok := add(n, by)
	if !ok {
		return errOverflow
	}
	if err := s.db.Set(key, s.digits(n), keyspace.KeepDeadline); err != nil {
		return err
	}
	s.changed(stringEvents, "incrby", key)
	return s.integer(n)
}

// digits returns n as text, which lasts until the next keep.
func (s *session) digits(n int64) []byte {
	s.srv.scratch = strconv.AppendInt(s.srv.scratch[:0], n, 10)
	return s.srv.scratch
}

func incrByFloat(s *session, args [][]byte) error {
	e, err := s.peek(args[1], stringType)
	if err != nil {
		return err
	}
	old, oldOK := parseFloat(orZero(e.Value(), exists(e)))
	by, byOK := parseFloat(args[2])
	if !oldOK || !byOK {
		return errNotFloat
	}
	sum, err := addFloats(old, by)
	if err != nil {
		return err
	}
	if err := s.db.Set(args[1], sum, keyspace.KeepDeadline); err != nil {
		return err
	}
	s.changed(stringEvents, "incrbyfloat", args[1])
	return s.bulk(sum)
}
