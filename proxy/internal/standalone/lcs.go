package standalone

import (
	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

type lcsOptions struct {
	length, indexes, runLengths bool
	shortestRun                 int64
}

func parseLCSOptions(words [][]byte) (o lcsOptions, err error) {
	for i := 0; i < len(words); i++ {
		switch {
		case resp.Is(words[i], "len"):
			o.length = true
		case resp.Is(words[i], "idx"):
			o.indexes = true
		case resp.Is(words[i], "withmatchlen"):
			o.runLengths = true
		case resp.Is(words[i], "minmatchlen") && i+1 < len(words):
			i++
			if o.shortestRun, err = parseInt(words[i]); err != nil {
				return o, err
			}
		default:
			return o, errSyntax
		}
	}
	if o.length && o.indexes {
		return o, failure("ERR If you want both the length and indexes, please just use IDX.")
	}
	return o, nil
}

// A run is a stretch that two strings share, starting at a in one and b in the other.
type run struct{ a, b, length int }

// commonRuns returns a longest common subsequence as runs, the last first. Among
// several it takes the one that Redis does.
func commonRuns(a, b []byte) (runs []run, total int) {
	// longest[i*stride+j] is the length of the answer for a[:i] and b[:j].
	stride := len(b) + 1
	longest := make([]uint32, (len(a)+1)*stride)
	for i := range a {
		above, row := longest[i*stride:], longest[(i+1)*stride:]
		for j := range b {
			if a[i] == b[j] {
				row[j+1] = above[j] + 1
			} else {
				row[j+1] = max(above[j+1], row[j])
			}
		}
	}
	for i, j := len(a), len(b); i > 0 && j > 0; {
		var length int
		for ; i > 0 && j > 0 && a[i-1] == b[j-1]; i, j = i-1, j-1 {
			length++
		}
		switch {
		case length > 0:
			runs = append(runs, run{i, j, length})
		case longest[(i-1)*stride+j] > longest[i*stride+j-1]:
			i--
		default:
			j--
		}
	}
	return runs, int(longest[len(longest)-1])
}

func lcs(s *session, args [][]byte) error {
	first, errFirst := s.read(args[1], stringType)
	second, errSecond := s.read(args[2], stringType)
	if errFirst != nil || errSecond != nil {
		return failure("ERR The specified keys must contain string values")
	}
	o, err := parseLCSOptions(args[3:])
	if err != nil {
		return err
	}
	a, b := first.Value(), second.Value()
	if 4*int64(len(a)+1)*int64(len(b)+1) > min(s.srv.env.MaxBulk, keyspace.MaxLen) {
		return failure("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
	}
	runs, total := commonRuns(a, b)
	switch {
	case o.length:
		return s.count(total)
	case o.indexes:
		s.beginMap(2)
		s.addString("matches")
		s.addRuns(runs, o)
		s.addString("len")
		return s.count(total)
	}
	common := make([]byte, total)
	for _, r := range runs {
		total -= r.length
		copy(common[total:], a[r.a:r.a+r.length])
	}
	return s.bulk(common)
}

func (s *session) addRuns(runs []run, o lcsOptions) {
	var long []run
	for _, r := range runs {
		if int64(r.length) >= o.shortestRun {
			long = append(long, r)
		}
	}
	s.beginArray(len(long))
	for _, r := range long {
		s.beginArray(2 + int(bitOf(o.runLengths)))
		for _, start := range [...]int{r.a, r.b} {
			s.beginArray(2)
			s.addInt(start)
			s.addInt(start + r.length - 1)
		}
		if o.runLengths {
			s.addInt(r.length)
		}
	}
}
