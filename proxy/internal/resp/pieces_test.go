package resp

import (
	"bytes"
	"testing"
)

// inPieces feeds in to next, step bytes at a time, as a connection would. It returns how much
// next has consumed when it is done, or -1.
func inPieces(in []byte, have, step int, next func([]byte) (int, bool, error)) int {
	for consumed := 0; ; have = min(len(in), have+step) {
		n, done, err := next(in[consumed:have])
		if consumed += n; done {
			return consumed
		} else if err != nil || have == len(in) {
			return -1
		}
	}
}

func FuzzPiecesEndWhereTheReplyDoes(f *testing.F) {
	for _, reply := range []string{"$5\r\nhello\r\n", "*3\r\n$2\r\nab\r\n*1\r\n:1\r\n$0\r\n\r\n", "%1\r\n+a\r\n=7\r\ntxt:abc\r\n"} {
		for have := range reply {
			f.Add([]byte(reply+"+next\r\n"), uint8(have), uint8(have%4))
		}
	}
	f.Fuzz(func(t *testing.T, in []byte, have, step uint8) {
		size, _ := new(Scanner).Next(in)
		if int(have) >= size {
			return
		}
		var s Scanner
		_, _ = s.Next(in[:have])
		if outlook := s.Outlook(int(have)); outlook.Least <= int(have) || outlook.Least > size || outlook.Likely < outlook.Least {
			t.Errorf("after %d of %d bytes the outlook is %+v", have, size, outlook)
		}
		if got := inPieces(in, int(have), int(step)+1, s.Piece); got != size {
			t.Errorf("the pieces end at %d, want %d", got, size)
		}
		if got, _ := s.Next([]byte(":1\r\n")); got != 4 {
			t.Errorf("the next reply has %d bytes", got)
		}
	})
}

func FuzzSkippingEndsWhereTheRequestDoes(f *testing.F) {
	request := AppendCommand(nil, "SET", "key", "", "a longer value")
	for have := range request {
		f.Add(append(bytes.Clone(request), "PING\r\n"...), uint8(have), uint8(have%4))
	}
	f.Fuzz(func(t *testing.T, in []byte, have, step uint8) {
		limits := Limits{MaxBulk: 1 << 20}
		_, size, _ := new(Parser).Next(bytes.Clone(in), limits)
		if int(have) >= size {
			return
		}
		var p Parser
		_, _, _ = p.Next(in[:have], limits)
		outlook := p.Outlook(int(have))
		if outlook.Least <= int(have) || outlook.Least > size || outlook.Likely < outlook.Least {
			t.Errorf("after %d of %d bytes the outlook is %+v", have, size, outlook)
		}
		if outlook.Values == 0 { // not even its header has come
			return
		}
		if got := inPieces(in, int(have), int(step)+1, func(in []byte) (int, bool, error) { return p.Skip(in, limits) }); got != size {
			t.Errorf("skipping ends at %d, want %d", got, size)
		}
		if cmd, _, _ := p.Next(AppendCommand(nil, "PING"), limits); cmd == nil {
			t.Error("the next command is lost")
		}
	})
}

func FuzzPreviewSeesWhatTheParserWill(f *testing.F) {
	f.Add(AppendCommand(AppendCommand(AppendCommand(nil, "GET", "a"), "PING"), "SET", "bc", "v"))
	f.Add([]byte("*2\r\n$3\r\nGET\r\n$5\r\nab"))
	f.Fuzz(func(t *testing.T, in []byte) {
		words, size := Preview(make([][]byte, 0, 4), in)
		rest := bytes.Clone(in[:size])
		for _, word := range words {
			cmd, n, err := new(Parser).Next(rest, Limits{MaxBulk: 1 << 30})
			if err != nil {
				return
			}
			if rest = rest[n:]; n == 0 || cmd != nil && len(cmd.Args) > 1 && !bytes.Equal(cmd.Args[1], word) {
				t.Fatalf("previewed %q for %+v", word, cmd)
			}
		}
		if len(rest) > 0 {
			t.Errorf("%d bytes were previewed as no command", len(rest))
		}
	})
}
