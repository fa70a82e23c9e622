package differential

import (
	"cmp"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// pair is a backend under test beside the plain Redis that it must resemble.
type pair struct {
	*harness.Stack
	oracle *harness.Redis
}

func TestSameAsRedis(t *testing.T) {
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		p := pair{Stack: b.Start(t, rules...), oracle: harness.StartRedis(t)}
		for _, server := range append(p.Nodes, p.oracle) {
			// A hash stays in insertion order for as long as it is stored compactly.
			harness.Connect(t, server.Addr).Must("CONFIG", "SET", "hash-max-ziplist-value", "1000000")
		}
		t.Run("streams", p.testStreams)
		t.Run("EXPIRE options", p.testExpireOptions)
		t.Run("scan", p.testScan)
		t.Run("transcripts", p.testTranscripts)
		t.Run("framing", p.testFraming)
		t.Run("corruption", p.testCorruption)
	})
}

// connect returns a new connection to the proxy, and one to the oracle.
func (p pair) connect(t *testing.T, protocol string) (subject, oracle *harness.Conn) {
	t.Helper()
	subject, oracle = harness.Connect(t, p.Addr), harness.Connect(t, p.oracle.Addr)
	if protocol != "2" {
		subject.Must("HELLO", protocol)
		oracle.Must("HELLO", protocol)
	}
	return subject, oracle
}

func (p pair) flush(t *testing.T) {
	t.Helper()
	subject, oracle := p.connect(t, "2")
	subject.Must("FLUSHALL")
	oracle.Must("FLUSHALL")
}

var protocols = []string{"2", "3"}

func seeded(t *testing.T, stream int) *rand.Rand {
	t.Helper()
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("TTI_SEED"), "1"), 10, 64)
	harness.Check(t, err)
	t.Logf("TTI_SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, uint64(stream)))
}

// writeSplit sends wire in up to four pieces, cut at random bytes.
func writeSplit(rng *rand.Rand, c *harness.Conn, wire string) {
	for range rng.IntN(4) {
		cut := rng.IntN(len(wire))
		c.Write(wire[:cut])
		wire = wire[cut:]
		time.Sleep(50 * time.Microsecond) // so that the piece is usually read alone
	}
	c.Write(wire)
}
