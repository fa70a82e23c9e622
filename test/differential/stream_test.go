package differential

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const pipelinesPerStream = 250

func (p pair) testStreams(t *testing.T) {
	// Redis 8 checks a name only as far as its first NUL.
	namesEndAtNul := !harness.Connect(t, p.oracle.Addr).Do("CLIENT", "SETNAME", "\x00").IsError()
	for i, class := range keyClasses {
		for j, protocol := range protocols {
			t.Run(string(class)+"/RESP"+protocol, func(t *testing.T) {
				p.flush(t)
				subject, oracle := p.connect(t, protocol)
				rng := seeded(t, i*len(protocols)+j)
				g := newGenerator(rng, p.Backend, class, samplePayload(oracle))
				replies := p.comparer(t)
				var history []command
				leftOut := harness.Omissions{}
				defer leftOut.Report(t)
				for range pipelinesPerStream {
					commands := p.comparable(t, g.pipeline(), leftOut)
					if namesEndAtNul {
						commands = slices.DeleteFunc(commands, func(c command) bool { return isNameWithNul(c) && leftOut.Add("a NUL in a client's name") })
					}
					if len(commands) == 0 {
						continue
					}
					wire := encode(rng, commands)
					oracle.Write(wire)
					writeSplit(rng, subject, wire)
					for _, cmd := range commands {
						history = append(history, cmd)
						want := oracle.Read()
						if got, err := subject.Client.Read(); err != nil || !replies.same(cmd, got, want) {
							t.Fatalf("after\n%sgot  %.400q (%v)\nwant %.400q", lastOf(history), got.Raw, err, want.Raw)
						}
					}
				}
			})
		}
	}
}

func isNameWithNul(c command) bool {
	return c.name() == "CLIENT" && strings.HasPrefix(c[len(c)-1], "\x00")
}

// comparable drops the commands that the oracle lacks, where the proxy answers for itself:
// in standalone mode, and in a transaction that it keeps for a Cluster until EXEC.
func (p pair) comparable(t *testing.T, commands []command, leftOut harness.Omissions) []command {
	var kept []command
	var inMulti bool
	for _, c := range commands {
		inMulti = c.name() == "MULTI" || inMulti && c.name() != "EXEC" && c.name() != "DISCARD"
		answersItself := p.Backend == harness.BackendStandalone || p.Backend.Clustered() && inMulti
		// testExpireOptions has this one, so that it does not end every stream.
		rewritten := c.name() == "EXPIRE"
		if !answersItself && !rewritten || !leftOut.Add(string(harness.Missing(t, c))) {
			kept = append(kept, c)
		}
	}
	return kept
}

// An EXPIRE above the window is sent as a PEXPIRE, which must not show in its error.
func (p pair) testExpireOptions(t *testing.T) {
	if p.Backend == harness.BackendStandalone {
		harness.Need(t, harness.ExpireConditions)
	}
	subject, oracle := p.connect(t, "2")
	for _, option := range []string{"NX", "soon"} {
		cmd := command{"EXPIRE", "fixed:missing", "7000", option}
		if got, want := subject.Do(cmd...), oracle.Do(cmd...); !p.comparer(t).same(cmd, got, want) {
			t.Errorf("%q: got %q, want %q", cmd, got.Raw, want.Raw)
		}
	}
}

func samplePayload(oracle *harness.Conn) string {
	oracle.Must("SET", "sample", "restored")
	defer oracle.Must("DEL", "sample")
	return oracle.Must("DUMP", "sample").Text
}

func lastOf(history []command) string {
	var text strings.Builder
	for _, cmd := range history[max(0, len(history)-12):] {
		fmt.Fprintf(&text, "  %.40q\n", []string(cmd))
	}
	return text.String()
}

// Cursors are each server's own, so only the outcome of a whole scan can be compared.
func (p pair) testScan(t *testing.T) {
	p.flush(t)
	subject, oracle := p.connect(t, "2")
	for i := range 200 {
		key := prefixes[mixed][i%4] + ":" + strconv.Itoa(i)
		for _, c := range []*harness.Conn{subject, oracle} {
			if i%3 == 0 {
				c.Must("HSET", key, "f", "v")
			} else {
				c.Must("SET", key, "v", "EX", "5000")
			}
			c.Must("HSET", "life:hash", key, "v")
			c.Must("SADD", "auto:set", key)
		}
	}
	for _, scan := range []string{
		"SCAN ?", "SCAN ? COUNT 1000", "SCAN ? MATCH *1*", "SCAN ? TYPE string", "HSCAN life:hash ?", "SSCAN auto:set ? MATCH a*",
	} {
		if got, want := scanAll(subject, scan), scanAll(oracle, scan); len(want) == 0 || !maps.Equal(got, want) {
			t.Errorf("%s found %v, want %v", scan, got, want)
		}
	}
}

func scanAll(c *harness.Conn, scan string) map[string]bool {
	found := map[string]bool{}
	for cursor := "0"; ; {
		page := c.Must(strings.Fields(strings.Replace(scan, "?", cursor, 1))...)
		for _, name := range page.Elems[1].Strings() {
			found[name] = true
		}
		if cursor = page.Elems[0].Text; cursor == "0" {
			return found
		}
	}
}
