package standalone

import (
	"math"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

var matchAll = []byte("*")

func keys(s *session, args [][]byte) error {
	var found [][]byte
	for e := range s.db.All() {
		if ttipolicy.Match(args[1], e.Key()) {
			found = append(found, e.Key())
		}
	}
	return s.bulks(found)
}

// parseCursor accepts what C's strtoul does: a sign, or nothing at all.
func parseCursor(word []byte) (uint64, error) {
	if len(word) == 0 {
		return 0, nil
	}
	sign := word[0]
	if sign == '-' || sign == '+' {
		word = word[1:]
	}
	cursor, err := strconv.ParseUint(string(word), 10, 64)
	if err != nil {
		return 0, failure("ERR invalid cursor")
	}
	if sign == '-' {
		cursor = -cursor
	}
	return cursor, nil
}

type scanOptions struct {
	match    []byte
	count    int
	typed    bool
	typeName string
}

func parseScanOptions(words [][]byte, ofKeys bool) (scanOptions, error) {
	o := scanOptions{match: matchAll, count: 10}
	for ; len(words) > 0; words = words[2:] {
		switch {
		case len(words) == 1:
			return o, errSyntax
		case resp.Is(words[0], "match"):
			o.match = words[1]
		case resp.Is(words[0], "type") && ofKeys:
			o.typed, o.typeName = true, strings.ToLower(string(words[1]))
		case resp.Is(words[0], "count"):
			count, err := parseInt(words[1])
			if err != nil {
				return o, err
			}
			if count < 1 {
				return o, errSyntax
			}
			o.count = int(min(count, math.MaxInt32))
		default:
			return o, errSyntax
		}
	}
	return o, nil
}

func (s *session) page(cursor uint64, found [][]byte) error {
	s.beginArray(2)
	s.addString(strconv.FormatUint(cursor, 10))
	return s.bulks(found)
}

func scan(s *session, args [][]byte) error {
	cursor, err := parseCursor(args[1])
	if err != nil {
		return err
	}
	o, err := parseScanOptions(args[2:], true)
	if err != nil {
		return err
	}
	var found [][]byte
	cursor = s.db.Scan(cursor, o.count, func(e keyspace.Entry) {
		if ttipolicy.Match(o.match, e.Key()) && (!o.typed || e.Type().String() == o.typeName) {
			found = append(found, e.Key())
		}
	})
	return s.page(cursor, found)
}

// scanFields serves HSCAN and SSCAN.
func scanFields(of keyspace.Type) handler {
	return func(s *session, args [][]byte) error {
		cursor, err := parseCursor(args[2])
		if err != nil {
			return err
		}
		e, err := s.read(args[1], of)
		if err != nil {
			return err
		}
		if !exists(e) {
			return s.page(0, nil)
		}
		o, err := parseScanOptions(args[3:], false)
		if err != nil {
			return err
		}
		var found [][]byte
		cursor = e.ScanFields(cursor, o.count, func(name, value []byte) {
			if !ttipolicy.Match(o.match, name) {
				return
			}
			if found = append(found, name); of == hashType {
				found = append(found, value)
			}
		})
		return s.page(cursor, found)
	}
}
