package cluster

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxScriptBytes bounds the texts that are kept. Past it they start afresh, and a client
// that meets NOSCRIPT sends its script again.
const maxScriptBytes = 4 << 20

// Scripts keeps the texts of the scripts that clients have sent. Each node of a Cluster
// knows only those that it has run, where the one server that we stand for would know all.
type Scripts struct {
	texts map[[sha1.Size]byte][]byte
	size  int
}

// Note takes an EVAL or a SCRIPT command, or their relatives.
func (s *Scripts) Note(name string, args [][]byte) {
	switch {
	case name == "eval" || name == "eval_ro":
		s.keep(args[1])
	case name != "script":
	case resp.Is(args[1], "load") && len(args) == 3:
		s.keep(args[2])
	case resp.Is(args[1], "flush"):
		*s = Scripts{}
	}
}

func (s *Scripts) keep(text []byte) {
	const overhead = 100
	digest := sha1.Sum(text)
	if _, known := s.texts[digest]; known || len(text) > maxScriptBytes/4 {
		return
	}
	if s.size += len(text) + overhead; s.texts == nil || s.size > maxScriptBytes {
		*s = Scripts{make(map[[sha1.Size]byte][]byte), len(text) + overhead}
	}
	s.texts[digest] = bytes.Clone(text)
}

// WithText returns the EVAL for an EVALSHA whose script is known, and otherwise nil.
func (s *Scripts) WithText(name string, args [][]byte) [][]byte {
	var digest [sha1.Size]byte
	if name != "evalsha" && name != "evalsha_ro" || len(args[1]) != hex.EncodedLen(sha1.Size) {
		return nil
	}
	_, err := hex.Decode(digest[:], args[1])
	text, known := s.texts[digest]
	if err != nil || !known {
		return nil
	}
	return append([][]byte{[]byte("eval" + name[len("evalsha"):]), text}, args[2:]...)
}
