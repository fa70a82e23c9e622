package differential

import (
	"net"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Odd but legal input, then malformed input.
var framings = map[string]string{
	"empty array":           "*0\r\n",
	"null array":            "*-1\r\n",
	"negative array":        "*-7\r\n",
	"blank lines":           "\r\n\n  \t \r\n",
	"empty command name":    "*1\r\n$0\r\n\r\n",
	"line break in a name":  "*2\r\n$5\r\na\r\n+b\r\n$3\r\n\r\nc\r\n",
	"inline escapes":        `ECHO "\x41\n\t\"\\\q\xZZ"` + "\r\n",
	"inline single quotes":  `ECHO 'a\'b\n"'` + "\r\n",
	"inline quote mid-word": `ECHO a"b c"` + "\r\n",
	"leading dollar":        "$4\r\nPING\r\n",
	"QUIT ends a pipeline":  "QUIT\r\nSET fixed:k late\r\n",
	"HTTP request":          "POST / HTTP/1.1\r\nHost: localhost\r\n\r\n",

	"count is not a number":   "*x\r\n",
	"count is empty":          "*\r\n",
	"count has a plus":        "*+1\r\n$4\r\nPING\r\n",
	"count has a zero":        "*01\r\n$4\r\nPING\r\n",
	"count overflows":         "*99999999999999999999\r\n",
	"count is too large":      "*2147483648\r\n",
	"length is not a number":  "*1\r\n$x\r\n",
	"length is negative":      "*1\r\n$-1\r\n",
	"length is the largest":   "*1\r\n$9223372036854775807\r\n",
	"length is over 512 MB":   "*1\r\n$536870913\r\n",
	"integer as an argument":  "*2\r\n$4\r\nECHO\r\n:1\r\n",
	"nested array":            "*1\r\n*1\r\n$4\r\nPING\r\n",
	"unclosed quote":          "ECHO \"abc\r\n",
	"text after a quote":      "ECHO \"a\"b\r\n",
	"inside a transaction":    "MULTI\r\nSET fixed:k queued\r\n*x\r\n",
	"after a subscription":    "SUBSCRIBE news\r\n*x\r\n",
	"truncated by the client": "*3\r\n$3\r\nSET\r\n$7\r\nfixed:k\r\n$100\r\ncut",
}

func (p pair) testFraming(t *testing.T) {
	for name, input := range framings {
		t.Run(name, func(t *testing.T) {
			if name != "HTTP request" { // which makes Redis drop the replies it has not yet sent
				input = "SET fixed:k v\r\n" + harness.Encode("GET", "fixed:k") + input
			}
			p.compareSession(t, input+"PING\r\n")
			p.compareSession(t, "GET fixed:k\r\n")
		})
	}
	// Each is one byte over the limit: unread input would turn the close into a reset.
	const limit = 64 << 10
	for name, input := range map[string]string{
		"inline command too long": strings.Repeat("a", limit+1),
		"count too long":          "*" + strings.Repeat("1", limit),
		"length too long":         "*1\r\n$" + strings.Repeat("1", limit),
	} {
		t.Run(name, func(t *testing.T) {
			if _, oracle := p.connect(t, "2"); name == "length too long" && session(t, oracle, input) == "" {
				harness.Omissions{"the answer to an endless length": 1}.Report(t) // Redis 8 gives none
				return
			}
			p.compareSession(t, input)
		})
	}
}

// testCorruption overwrites or removes single bytes of a good pipeline.
func (p pair) testCorruption(t *testing.T) {
	p.flush(t)
	rng := seeded(t, 0)
	good := harness.Encode("SET", "fixed:k", "value") + "ECHO \"a b\" \r\n" + harness.Encode("GET", "fixed:k") + "PING\r\n"
	for range 200 {
		at := rng.IntN(len(good))
		with := pick(rng, []string{"", "*", "$", "\r", "\n", " ", "-", "0", "1", "9", "x", `"`, "'", `\`})
		p.compareSession(t, good[:at]+with+good[at+1:])
	}
}

// session sends input, shuts the sending side as nc does, and returns all that comes back.
func session(t *testing.T, c *harness.Conn, input string) string {
	t.Helper()
	defer c.Close()
	c.Write(input)
	_ = c.Socket.(*net.TCPConn).CloseWrite() // the server may have closed first
	output, err := c.Drain()
	if err != nil {
		t.Fatalf("%.200q: %v", input, err)
	}
	return output
}

func (p pair) compareSession(t *testing.T, input string) {
	t.Helper()
	subject, oracle := p.connect(t, "2")
	if got, want := session(t, subject, input), session(t, oracle, input); got != want && !p.comparer(t).sameSession(got, want) {
		t.Fatalf("%.200q:\ngot  %q\nwant %q", input, got, want)
	}
}
