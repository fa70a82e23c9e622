package resp

import (
	"bytes"
)

// PTTL answers with these in place of a time, and so do its relatives.
const (
	NoTTL = -1 // the key never expires
	NoKey = -2 // it does not exist
)

// A Reply is one whole reply, as a Scanner found it.
type Reply []byte

// Cut splits off the first of a run of whole replies.
func Cut(run []byte) (first Reply, rest []byte) {
	var s Scanner
	size, _ := s.Next(run)
	return run[:size], run[size:]
}

// CutElement is Cut for the elements of EXEC's reply, among which pushes may stand
// uncounted. It also returns those that come before the element.
func CutElement(run []byte) (pushes []byte, element Reply, rest []byte) {
	for element, rest = Cut(run); len(element) > 0 && element[0] == '>'; element, rest = Cut(rest) {
		pushes = run[:len(run)-len(rest)]
	}
	return pushes, element, rest
}

// IsError reports whether r is an error.
func (r Reply) IsError() bool { return len(r) > 0 && (r[0] == '-' || r[0] == '!') }

// HasCode reports whether r is an error that starts with the given word.
func (r Reply) HasCode(code string) bool {
	return len(r) > len(code)+1 && r[0] == '-' && string(r[1:1+len(code)]) == code && r[1+len(code)] <= ' '
}

// IsUnknownCommand reports whether r is the error for a command that the server lacks.
func (r Reply) IsUnknownCommand() bool { return bytes.HasPrefix(r, []byte("-ERR unknown command")) }

// IsReadOnly reports whether r is a replica's refusal of a write. Redis 6.2 wraps that
// in another error if a script has made the write.
func (r Reply) IsReadOnly() bool {
	return r.HasCode("READONLY") || bytes.HasPrefix(r, []byte("-ERR Error running script")) && bytes.Contains(r, []byte(" -READONLY "))
}

// IsNull reports whether r is a null of either protocol.
func (r Reply) IsNull() bool {
	return len(r) > 1 && (r[0] == '_' || (r[0] == '$' || r[0] == '*') && r[1] == '-')
}

// LooksMissing reports whether a read could have given r for a key that does not exist.
func (r Reply) LooksMissing() bool {
	switch string(r) {
	case ":0\r\n", ":-2\r\n", "$0\r\n\r\n", "+none\r\n":
		return true
	}
	_, run, isArray := r.Elements()
	for isArray && len(run) > 0 {
		if r, run = Cut(run); !r.IsNull() && string(r) != ":0\r\n" {
			return false
		}
	}
	return isArray || r.IsNull()
}

// Int returns the value of an integer reply.
func (r Reply) Int() (int64, bool) {
	if len(r) < 4 || r[0] != ':' {
		return 0, false
	}
	return ParseInt(r[1 : len(r)-2])
}

// Text returns the content of a string or an error, and nil for other replies.
func (r Reply) Text() []byte {
	switch {
	case len(r) < 3 || r.IsNull():
	case r[0] == '+' || r[0] == '-':
		return r[1 : len(r)-2]
	case r[0] == '$' || r[0] == '!' || r[0] == '=':
		text := r[bytes.IndexByte(r, '\n')+1 : len(r)-2]
		if r[0] == '=' {
			return text[min(len("txt:"), len(text)):]
		}
		return text
	}
	return nil
}

// Elements returns how many values an array, set, push or map holds, and the run
// of them, to be taken apart with Cut. ok is false for other replies.
func (r Reply) Elements() (n int, run []byte, ok bool) {
	if len(r) < 4 || r.IsNull() || r[0] != '*' && r[0] != '~' && r[0] != '>' && r[0] != '%' {
		return 0, nil, false
	}
	newline := bytes.IndexByte(r, '\n')
	count, _ := ParseInt(r[1 : newline-1])
	if r[0] == '%' {
		count *= 2
	}
	return int(count), r[newline+1:], true
}

// Message returns the first element of a push, which says what it is, and the others.
func (r Reply) Message() (word, rest []byte) {
	n, run, _ := r.Elements()
	if n == 0 {
		return nil, nil
	}
	first, rest := Cut(run)
	return first.Text(), rest
}

// AppendRESP2 adds the RESP2 form of a RESP3 reply made of strings, integers,
// nulls, arrays, sets and maps.
func AppendRESP2(dst []byte, r Reply) []byte {
	if r[0] == '_' {
		return RESP2.AppendNull(dst)
	}
	n, run, ok := r.Elements()
	if !ok {
		return append(dst, r...)
	}
	dst = appendHeader(dst, '*', n)
	for range n {
		r, run = Cut(run)
		dst = AppendRESP2(dst, r)
	}
	return dst
}
