package resp

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var redisLimits = Limits{MaxBulk: 512 << 20}

// parsed is all that a Parser made of some input.
type parsed struct {
	commands [][]string
	raw      string // the commands' Raw, joined
	used     int
	err      error
}

// parse feeds input in pieces of the sizes that next gives. Like a server's
// buffer, the unused bytes move between pieces.
func parse(input string, limits Limits, next func() int) (got parsed) {
	var p Parser
	var buffer, raw []byte
	for len(input) > 0 && got.err == nil {
		n := min(next(), len(input))
		buffer, input = append(buffer, input[:n]...), input[n:]
		for {
			var cmd *Command
			if cmd, n, got.err = p.Next(buffer, limits); n == 0 {
				break
			}
			if cmd != nil {
				words := make([]string, len(cmd.Args))
				for i, arg := range cmd.Args {
					words[i] = string(arg)
				}
				got.commands, raw = append(got.commands, words), append(raw, cmd.Raw...)
			}
			got.used, buffer = got.used+n, buffer[n:]
		}
		if len(buffer) < 64 {
			buffer = bytes.Clone(buffer)
		}
	}
	got.raw = string(raw)
	return got
}

func piecesOf(size int) func() int { return func() int { return size } }

func randomPieces(seed uint64) func() int {
	random := rand.New(rand.NewPCG(seed, 0))
	return func() int { return 1 + random.IntN(16) }
}

func parseWhole(input string, limits Limits) parsed {
	return parse(input, limits, piecesOf(len(input)))
}

// requests are good and bad. Those that are commands only echo their arguments.
var requests = []string{
	"*2\r\n$4\r\nECHO\r\n$0\r\n\r\n", "*2\r\n$4\r\nECHO\r\n$4\r\n\r\n\x00\xff\r\n", "*2\r\n$4\r\nECHO\r\n$5\r\nab",
	"*0\r\n*-1\r\n*-9\r\n\r\n\n \t\r\nPING\n", "*1\rX$4\rYPINGZZPING\r\n", "PING\r\n*1\r\n+PING\r\nPING\r\n",
	"*\r\n", "*x\r\n", "*+1\r\n", "*01\r\n", "*-0\r\n", "*1 \r\n", "*1\n$4\nPING\n\r\n", "*2147483647\r\n", "*2147483648\r\n",
	"*1\r\n\r\n", "*1\r\n\n\r\n", "*1\r\n\xff\r\n", "*1\r\n$\r\n", "*1\r\n$-1\r\n", "*1\r\n$04\r\nPING\r\n",
	"*1\r\n$536870913\r\n", "*1\r\n$9223372036854775807\r\n", "*1\r\n$9223372036854775808\r\n", "$4\r\nPING\r\n",
	`ECHO "\x41\x4\xzz\n\r\t\b\a\"\\\q"` + "\r\n", `ECHO 'it\'s \n "so"'` + "\n", `ECHO a"b c"` + "\n", `ECHO ""` + "\n", `""` + "\n",
	`ECHO "a"b` + "\n", `ECHO 'a'b` + "\n", `ECHO "a` + "\n", `ECHO "a\` + "\n", "\vECHO\t a\vb\f \r\r\n",
	"*11\r\n", "*2\r\n$4\r\nECHO\r\n$16385\r\n",
}

// exchange sends input to Redis, and returns all that it answers.
func exchange(t *testing.T, redis *harness.Redis, input string) string {
	t.Helper()
	client, err := harness.Dial(redis.Addr)
	harness.Check(t, err)
	defer client.Close()
	harness.Check(t, client.Write(input))
	_ = client.Socket.(*net.TCPConn).CloseWrite() // Redis may have closed first
	answer, err := client.Drain()
	harness.Check(t, err)
	return answer
}

// agreeWithRedis checks that Redis answers the input just as it answers the
// commands that the parser found, followed by the parser's error.
func agreeWithRedis(t *testing.T, redis *harness.Redis, input string, limits Limits) {
	t.Helper()
	got := parseWhole(input, limits)
	answer := []byte(exchange(t, redis, got.raw))
	if got.err != nil {
		answer = AppendError(answer, got.err.Error())
	}
	want := exchange(t, redis, input)
	if string(answer) == want {
		return
	}
	if other, known := otherVersions[input]; known && other.answer == want {
		harness.Omissions{other.difference: 1}.Report(t)
		return
	}
	t.Errorf("%.80q\n   got %q\n Redis %q", input, answer, want)
}

// otherVersions has the inputs that some server answers otherwise than Redis 7.0.
var otherVersions = map[string]struct{ difference, answer string }{
	"*2147483647\r\n":                        {"the most arguments", "-ERR Protocol error: invalid multibulk length\r\n"},
	"*1\r\n$" + strings.Repeat("1", maxLine): {"the answer to an endless length", ""},
}

func TestParserAgreesWithRedis(t *testing.T) {
	open, locked := harness.StartRedis(t), harness.StartRedis(t, "--requirepass", "secret")
	// Each is one byte too long, so that Redis has read it all when it objects.
	long := strings.Repeat("1", maxLine)
	for _, input := range append([]string{"x" + long, "*" + long, "*1\r\n$" + long, long}, requests...) {
		agreeWithRedis(t, open, input, redisLimits)
		agreeWithRedis(t, locked, input, Limits{MaxBulk: redisLimits.MaxBulk, Unauthenticated: true})
	}
}

func TestParserAgreesWithRedisOnNoise(t *testing.T) {
	redis := harness.StartRedis(t)
	random := rand.New(rand.NewPCG(1, 2))
	// After a line of white space, Valkey 8 reads an array as an inline command.
	staysInline, afterBlank := exchange(t, redis, " \r\n*0\r\n") != "", regexp.MustCompile(`(^|\n)\s*\n\*`)
	leftOut := harness.Omissions{}
	defer leftOut.Report(t)
	for _, pieces := range [][]string{
		{"*1\r\n", "*2\r\n", "$1\r\na\r\n", "$1\r\nb\r\n", "$0\r\n\r\n", "*", "$", "1", "-", "\r\n", "\r", "\n"},
		{"a", "4", "x", "n", " ", " ", `"`, `"`, "'", "'", `\`, `\x`, "\t", "\v", "\r", "\n"},
	} {
		for range 250 {
			var input string
			for range 1 + random.IntN(10) {
				input += pieces[random.IntN(len(pieces))]
			}
			if staysInline && afterBlank.MatchString(input) && leftOut.Add("an array after a blank line") {
				continue
			}
			agreeWithRedis(t, redis, input+"\r\n", redisLimits)
		}
	}
}

// These are the inputs that redcon's own reader gets wrong.
func TestWhatRedconMisreads(t *testing.T) {
	ping := []string{"PING"}
	for _, c := range []struct {
		input    string
		commands [][]string
		err      error
	}{
		{"*1\r\n$9223372036854775807\r\n", nil, ProtocolError("invalid bulk length")},
		{"*1\r\n$-2\r\n", nil, ProtocolError("invalid bulk length")},
		{"*0\r\nPING\r\n", [][]string{ping}, nil},
		{"*1\r\n$4\r\nPING\r\n*x\r\n", [][]string{ping}, ProtocolError("invalid multibulk length")},
		{`SET k "\x41"` + "\r\n", [][]string{{"SET", "k", "A"}}, nil},
		{"$4 PING\r\n", [][]string{{"$4", "PING"}}, nil},
	} {
		if got := parseWhole(c.input, redisLimits); !reflect.DeepEqual(got.commands, c.commands) || !errors.Is(got.err, c.err) {
			t.Errorf("%q: got %q, %v", c.input, got.commands, got.err)
		}
	}
}

// Work is linear if the parser never looks back: spoiling what it has passed must
// make no difference until the command is whole.
func TestParserResumesWhereItStopped(t *testing.T) {
	const words, piece = 100_000, 16 << 10
	request := AppendCommand(nil, slices.Repeat([]string{"word"}, words)...)
	var p Parser
	spoilt := bytes.Clone(request)
	for end := piece; end < len(request); end += piece {
		if _, n, err := p.Next(spoilt[:end], redisLimits); n != 0 || err != nil {
			t.Fatalf("after %d bytes: %d, %v", end, n, err)
		}
		clear(spoilt[max(1, end-2*piece) : end-len("$4\r\nword\r\n")])
	}
	if cmd, n, err := p.Next(request, redisLimits); n != len(request) || len(cmd.Args) != words {
		t.Fatalf("got %d bytes, %v", n, err)
	}
	if p.Release(); p.cmd.Args != nil || p.cmd.Raw != nil {
		t.Error("Release kept a large command")
	}
}

func TestParserDoesNotAllocate(t *testing.T) {
	var p Parser
	request := AppendCommand(nil, "SET", "key", "value", "PX", "1000")
	if allocs := testing.AllocsPerRun(100, func() {
		_, _, _ = p.Next(request[:20], redisLimits)
		if _, n, err := p.Next(request, redisLimits); n != len(request) {
			t.Fatal(n, err)
		}
		p.Release()
	}); allocs != 0 {
		t.Errorf("%v allocations per command", allocs)
	}
}

func FuzzParser(f *testing.F) {
	for i, input := range requests {
		f.Add(input, uint64(i), i%2 == 0)
	}
	f.Fuzz(func(t *testing.T, input string, seed uint64, stranger bool) {
		// As in Redis, a longer line passes only if it arrives at once.
		input = input[:min(len(input), maxLine)]
		limits := Limits{MaxBulk: 1 << 20, Unauthenticated: stranger}
		whole := parseWhole(input, limits)
		for _, next := range []func() int{piecesOf(1), randomPieces(seed)} {
			if split := parse(input, limits, next); !reflect.DeepEqual(split, whole) {
				t.Fatalf("in pieces %+v, whole %+v", split, whole)
			}
		}
		// What is forwarded must be exactly what was understood.
		var want string
		for _, words := range whole.commands {
			want += harness.Encode(words...)
		}
		if whole.raw != want {
			t.Fatalf("forwards %q for %q", whole.raw, whole.commands)
		}
	})
}

func BenchmarkParser(b *testing.B) {
	for _, words := range []int{2, 100_000, 1_000_000} {
		request := AppendCommand(nil, slices.Repeat([]string{"word"}, words)...)
		b.Run(fmt.Sprint(words, " words in 16 kB reads"), func(b *testing.B) {
			b.SetBytes(int64(len(request)))
			var p Parser
			for b.Loop() {
				for end, n := 0, 0; n == 0; {
					end = min(end+16<<10, len(request))
					_, n, _ = p.Next(request[:end], redisLimits)
				}
			}
		})
	}
}
