package resp

import (
	"strconv"

	"github.com/tidwall/redcon"
)

// A Protocol is a version of RESP. Its methods encode the types in which the
// versions differ; redcon encodes the rest.
type Protocol uint8

// The protocols that HELLO can choose.
const (
	RESP2 Protocol = 2
	RESP3 Protocol = 3
)

// AppendNull adds the null that stands for a missing string.
func (p Protocol) AppendNull(dst []byte) []byte {
	if p == RESP3 {
		return append(dst, "_\r\n"...)
	}
	return redcon.AppendNull(dst)
}

// AppendNullArray adds the null that stands for a missing array.
func (p Protocol) AppendNullArray(dst []byte) []byte {
	if p == RESP3 {
		return p.AppendNull(dst)
	}
	return redcon.AppendArray(dst, -1)
}

// AppendMap starts a map of n pairs.
func (p Protocol) AppendMap(dst []byte, n int) []byte {
	if p == RESP3 {
		return appendHeader(dst, '%', n)
	}
	return redcon.AppendArray(dst, 2*n)
}

// AppendSet starts a set of n members.
func (p Protocol) AppendSet(dst []byte, n int) []byte { return p.appendAggregate(dst, '~', n) }

// AppendPush starts an out-of-band message of n values.
func (p Protocol) AppendPush(dst []byte, n int) []byte { return p.appendAggregate(dst, '>', n) }

// AppendText adds text meant for people, as INFO does.
func (p Protocol) AppendText(dst, text []byte) []byte {
	if p == RESP2 {
		return redcon.AppendBulk(dst, text)
	}
	dst = append(appendHeader(dst, '=', len("txt:")+len(text)), "txt:"...)
	return append(append(dst, text...), "\r\n"...)
}

func (p Protocol) appendAggregate(dst []byte, kind byte, n int) []byte {
	if p == RESP2 {
		kind = '*'
	}
	return appendHeader(dst, kind, n)
}

func appendHeader(dst []byte, kind byte, n int) []byte {
	return append(strconv.AppendInt(append(dst, kind), int64(n), 10), "\r\n"...)
}

// AppendCommand adds a request.
func AppendCommand[Word string | []byte](dst []byte, words ...Word) []byte {
	dst = redcon.AppendArray(dst, len(words))
	for _, word := range words {
		dst = append(append(appendHeader(dst, '$', len(word)), word...), "\r\n"...)
	}
	return dst
}

// AppendBulkInt adds n as a bulk string, without allocating as redcon's does.
func AppendBulkInt(dst []byte, n int64) []byte {
	var digits [20]byte
	return redcon.AppendBulk(dst, strconv.AppendInt(digits[:0], n, 10))
}

// AppendError adds an error. Line ends in text become spaces, as in Redis, so a
// client's words cannot end the reply early; all other bytes stay as they are.
func AppendError(dst []byte, text string) []byte {
	dst = append(dst, '-')
	for _, c := range []byte(text) {
		if c == '\r' || c == '\n' {
			c = ' '
		}
		dst = append(dst, c)
	}
	return append(dst, "\r\n"...)
}
