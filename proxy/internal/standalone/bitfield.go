package standalone

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

type fieldVerb uint8

const (
	fieldGet fieldVerb = iota
	fieldSet
	fieldIncrBy
)

type overflowMode uint8

const (
	wrapAround overflowMode = iota
	saturate
	refuse
)

// A fieldOp is one step of BITFIELD.
type fieldOp struct {
	verb          fieldVerb
	overflow      overflowMode
	signed        bool
	offset, width int64
	operand       int64
}

func (s *session) parseFieldOps(words [][]byte) (ops []fieldOp, err error) {
	var overflow overflowMode
	for len(words) > 0 {
		op, size := fieldOp{overflow: overflow}, 4
		switch verb := words[0]; {
		case resp.Is(verb, "get") && len(words) >= 3:
			size = 3
		case resp.Is(verb, "set") && len(words) >= 4:
			op.verb = fieldSet
		case resp.Is(verb, "incrby") && len(words) >= 4:
			op.verb = fieldIncrBy
		case resp.Is(verb, "overflow") && len(words) >= 2:
			if overflow, err = parseOverflow(words[1]); err != nil {
				return nil, err
			}
			words = words[2:]
			continue
		default:
			return nil, errSyntax
		}
		if op.signed, op.width, err = parseFieldType(words[1]); err != nil {
			return nil, err
		}
		if op.offset, err = s.parseBitOffset(words[2], op.width); err != nil {
			return nil, err
		}
		if op.verb != fieldGet {
			if op.operand, err = parseInt(words[3]); err != nil {
				return nil, err
			}
		}
		ops, words = append(ops, op), words[size:]
	}
	return ops, nil
}

func parseOverflow(word []byte) (overflowMode, error) {
	switch {
	case resp.Is(word, "wrap"):
		return wrapAround, nil
	case resp.Is(word, "sat"):
		return saturate, nil
	case resp.Is(word, "fail"):
		return refuse, nil
	}
	return 0, failure("ERR Invalid OVERFLOW type specified")
}

func parseFieldType(word []byte) (signed bool, width int64, err error) {
	if len(word) > 1 && (word[0] == 'i' || word[0] == 'u') {
		width, ok := resp.ParseInt(word[1:])
		if signed = word[0] == 'i'; ok && width >= 1 && width <= 63+bitOf(signed) {
			return signed, width, nil
		}
	}
	return false, 0, failure("ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
}

// wrap returns the number that the field's bits of n stand for.
func (op fieldOp) wrap(n int64) int64 {
	spare := 64 - op.width
	if op.signed {
		return n << spare >> spare
	}
	return int64(uint64(n) << spare >> spare)
}

func (op fieldOp) load(value []byte) int64 {
	var n int64
	for i := range op.width {
		n = n<<1 | int64(bitAt(value, op.offset+i))
	}
	return op.wrap(n)
}

// next returns what a write makes of old; ok is false if OVERFLOW FAIL refuses it.
func (op fieldOp) next(old int64) (n int64, ok bool) {
	n, exact := op.operand, true
	if op.verb == fieldIncrBy {
		n, exact = add(old, op.operand)
	}
	if exact && op.wrap(n) == n || op.overflow == wrapAround {
		return op.wrap(n), true
	}
	highest := int64(uint64(1)<<(op.width-bitOf(op.signed)) - 1)
	switch {
	case op.operand > 0 || op.verb == fieldSet && !op.signed: // Redis reads that operand as unsigned
		n = highest
	case op.signed:
		n = -highest - 1
	default:
		n = 0
	}
	return n, op.overflow == saturate
}

// extent returns the length that the writes among ops need of the string.
func extent(ops []fieldOp) (size int) {
	for _, op := range ops {
		if op.verb != fieldGet {
			size = max(size, int((op.offset+op.width+7)/8))
		}
	}
	return size
}

func bitFieldReadOnly(s *session, args [][]byte) error {
	ops, err := s.parseFieldOps(args[2:])
	if err != nil {
		return err
	}
	if extent(ops) > 0 {
		return failure("ERR BITFIELD_RO only supports the GET subcommand")
	}
	return s.loadFields(args[1], ops)
}

func (s *session) loadFields(key []byte, ops []fieldOp) error {
	e, err := s.read(key, stringType)
	if err != nil {
		return err
	}
	s.beginArray(len(ops))
	for _, op := range ops {
		s.addInt(int(op.load(e.Value())))
	}
	return nil
}

func bitField(s *session, args [][]byte) error {
	key := args[1]
	ops, err := s.parseFieldOps(args[2:])
	if err != nil {
		return err
	}
	size := extent(ops)
	if size == 0 {
		return s.loadFields(key, ops)
	}
	e, err := s.peek(key, stringType)
	if err != nil {
		return err
	}
	grows := e.Len() < size
	if grows { // only growing can run out of memory, so it comes before any write
		if _, err := s.db.SetRange(key, size-1, []byte{0}); err != nil {
			return err
		}
		s.announceBirth(s.conn.DB, key)
	}
	s.beginArray(len(ops))
	var changed bool
	for _, op := range ops {
		wrote, differs := s.applyField(key, op)
		changed = changed || differs || wrote && grows
	}
	if changed {
		s.changed(stringEvents, "setbit", key)
	}
	return nil
}

// applyField runs and answers one step. It reports whether that was a write that
// succeeded, and whether the field is now different.
func (s *session) applyField(key []byte, op fieldOp) (wrote, differs bool) {
	e, _ := s.db.Peek(key)
	old := op.load(e.Value())
	n, ok := old, true
	if op.verb != fieldGet {
		n, ok = op.next(old)
	}
	if !ok {
		s.addOptional(nil, false)
		return false, false
	}
	if n != old {
		if err := s.writeBits(key, e.Value(), op.offset, op.width, uint64(n)); err != nil {
			s.fail(err)
			return false, false
		}
	}
	if op.verb == fieldSet {
		s.addInt(int(old))
	} else {
		s.addInt(int(n))
	}
	return op.verb != fieldGet, n != old
}
