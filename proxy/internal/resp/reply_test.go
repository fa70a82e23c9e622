package resp

import (
	"bufio"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// scan feeds input in pieces of the sizes that next gives, and returns the replies.
func scan(input string, next func() int) (replies []string, err error) {
	var s Scanner
	var buffer []byte
	for len(input) > 0 {
		n := min(next(), len(input))
		buffer, input = append(buffer, input[:n]...), input[n:]
		for n > 0 {
			if n, err = s.Next(buffer); err != nil {
				return replies, err
			} else if n > 0 {
				replies, buffer = append(replies, string(buffer[:n])), buffer[n:]
			}
		}
	}
	return replies, nil
}

var replies = []string{
	"+OK\r\n", "-ERR no\r\n", ":-1\r\n", "$-1\r\n", "*-1\r\n", "$0\r\n\r\n", "$4\r\n\r\n\r\n\r\n", "*0\r\n", "*2\r\n*1\r\n:1\r\n$1\r\na\r\n",
	"_\r\n", ",1.5\r\n", "#t\r\n", "(12345678901234567890\r\n", "=6\r\ntxt:hi\r\n", "!3\r\nERR\r\n",
	"%1\r\n+k\r\n~2\r\n:1\r\n:2\r\n", ">2\r\n+invalidate\r\n_\r\n", "|1\r\n+k\r\n+v\r\n:1\r\n", "*1\r\n|1\r\n+k\r\n+v\r\n:1\r\n",
}

var badReplies = []string{
	"HTTP/1.1 400 Bad Request\r\n", "\r\n", "+OK\n", "$x\r\n", "$-2\r\n", "*\r\n", "$9223372036854775807\r\n", "*1\r\n?\r\n",
	"!-1\r\n", "=-1\r\n", "~-1\r\n", ">-1\r\n", "%-1\r\n", "|-1\r\n", // only $ and * have a null form
}

func TestScannerFindsEachReply(t *testing.T) {
	want := append([]string{strings.Repeat("*1\r\n", 100_000) + ":1\r\n"}, replies...)
	input := strings.Join(want, "")
	for _, size := range []int{1, 7, len(input)} {
		if got, err := scan(input, piecesOf(size)); err != nil || !slices.Equal(got, want) {
			t.Errorf("in pieces of %d: got %d of %d replies, %v", size, len(got), len(want), err)
		}
	}
}

func TestScannerRefusesWhatIsNotRESP(t *testing.T) {
	for _, input := range badReplies {
		if got, err := scan(input, piecesOf(1)); got != nil || !errors.Is(err, ErrBadReply) {
			t.Errorf("%q: got %q, %v", input, got, err)
		}
	}
}

func TestScannerOnEveryTypeOfRedis(t *testing.T) {
	conn := harness.Connect(t, harness.StartDebugRedis(t).Addr)
	var want []string
	for _, protocol := range []string{"2", "3"} {
		want = append(want, conn.Must("HELLO", protocol).Raw, conn.Must("COMMAND").Raw, conn.Do("NOSUCH").Raw)
		for kind := range strings.FieldsSeq("string integer double bignum null array set map attrib verbatim true false") {
			want = append(want, conn.Must("DEBUG", "PROTOCOL", kind).Raw)
		}
	}
	if got, err := scan(strings.Join(want, ""), randomPieces(1)); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %d of %d replies, %v", len(got), len(want), err)
	}
}

func TestScannerResumesWhereItStopped(t *testing.T) {
	reply := []byte("*3\r\n:1\r\n+a long line\r\n:3\r\n")
	var s Scanner
	half := len("*3\r\n:1\r\n+a long")
	if n, err := s.Next(reply[:half]); n != 0 || err != nil {
		t.Fatal(n, err)
	}
	copy(reply, "????????+\n\n\n") // any of these would be an error if it were read again
	if n, err := s.Next(reply); n != len(reply) {
		t.Fatal(n, err)
	}
}

func TestReplyParts(t *testing.T) {
	type parts struct {
		text            string
		number          int64
		elements        int
		null, err, oom  bool
		isInt, isParent bool
	}
	for raw, want := range map[string]parts{
		"+OOM\r\n":           {text: "OOM"},
		"-OOM\r\n":           {text: "OOM", err: true, oom: true},
		"-OOM command\r\n":   {text: "OOM command", err: true, oom: true},
		"-OOMPH\r\n":         {text: "OOMPH", err: true},
		"!3\r\nERR\r\n":      {text: "ERR", err: true},
		":-12\r\n":           {number: -12, isInt: true},
		"$3\r\na\nb\r\n":     {text: "a\nb"},
		"=6\r\ntxt:hi\r\n":   {text: "hi"},
		"$-1\r\n":            {null: true},
		"*-1\r\n":            {null: true},
		"_\r\n":              {null: true},
		"*0\r\n":             {isParent: true},
		"%1\r\n:1\r\n:2\r\n": {elements: 2, isParent: true},
		"":                   {},
	} {
		r := Reply(raw)
		got := parts{text: string(r.Text()), null: r.IsNull(), err: r.IsError(), oom: r.HasCode("OOM")}
		got.number, got.isInt = r.Int()
		got.elements, _, got.isParent = r.Elements()
		if got != want {
			t.Errorf("%q: got %+v, want %+v", raw, got, want)
		}
	}
}

func TestAppendRESP2AgreesWithRedis(t *testing.T) {
	redis := harness.StartRedis(t)
	two, three := harness.Connect(t, redis.Addr), harness.Connect(t, redis.Addr)
	three.Must("HELLO", "3")
	two.Must("HSET", "hash", "a", "1", "b", "")
	two.Must("SADD", "set", "1", "2")
	for _, line := range []string{"GET none", "HGETALL hash", "HGETALL none", "HMGET hash a none b", "SMEMBERS set", "SISMEMBER set 1", "GET hash"} {
		words := strings.Fields(line)
		if got, want := AppendRESP2(nil, Reply(three.Do(words...).Raw)), two.Do(words...).Raw; string(got) != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestRepliesDoNotAllocate(t *testing.T) {
	run, out := []byte(strings.Join(replies, "")), make([]byte, 0, 1024)
	if allocs := testing.AllocsPerRun(100, func() {
		for reply, rest := Cut(run); len(rest) > 0; reply, rest = Cut(rest) {
			out = AppendCommand(AppendBulkInt(AppendRESP2(out[:0], reply), 1<<40), reply.Text())
		}
	}); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

// walk calls every method that takes a reply apart, and returns how many bytes of
// it the elements leave over.
func walk(r Reply) (left int) {
	_, _ = r.Int()
	_, _, _, _ = r.Text(), r.IsError(), r.IsNull(), r.HasCode("ERR")
	n, run, _ := r.Elements()
	for range n {
		_, r, run = CutElement(run)
		left += walk(r)
	}
	return left + len(run)
}

func FuzzScanner(f *testing.F) {
	for i, input := range slices.Concat(replies, badReplies, []string{strings.Join(replies, "")}) {
		f.Add(input, uint64(i))
	}
	f.Fuzz(func(t *testing.T, input string, seed uint64) {
		input = input[:min(len(input), 4<<10)] // walk is quadratic in the depth
		whole, wholeErr := scan(input, piecesOf(len(input)))
		for _, next := range []func() int{piecesOf(1), randomPieces(seed)} {
			if split, err := scan(input, next); !reflect.DeepEqual(split, whole) || !errors.Is(err, wholeErr) {
				t.Fatalf("in pieces %q, %v; whole %q, %v", split, err, whole, wholeErr)
			}
		}
		for _, raw := range whole {
			if left := walk(Reply(raw)); left != 0 {
				t.Fatalf("the elements of %q leave %d bytes", raw, left)
			}
			// The harness's decoder is written apart from this one, and is stricter. It
			// counts a nested push as an element, which the test below shows that we must not.
			other, err := harness.ReadReply(bufio.NewReader(strings.NewReader(raw)))
			if err == nil && other.Raw != raw && !strings.Contains(raw, "\n>") {
				t.Fatalf("%q ends after %q", raw, other.Raw)
			}
		}
	})
}

func TestAPushAmongElementsIsNotOneOfThem(t *testing.T) {
	const push, exec = ">1\r\n+news\r\n", "*2\r\n:1\r\n>1\r\n+news\r\n:2\r\n"
	reply, rest := Cut([]byte(exec + "+next\r\n"))
	_, run, _ := reply.Elements()
	_, first, run := CutElement(run)
	pushes, second, run := CutElement(run)
	got := []string{string(first), string(pushes), string(second), string(run), string(rest)}
	if want := []string{":1\r\n", push, ":2\r\n", "", "+next\r\n"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
