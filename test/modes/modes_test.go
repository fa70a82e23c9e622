package modes

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	randomSequences = 4000
	// Most sequences are pipelined, in batches. The first of each batch waits for every
	// reply, because the relay trusts a renewal or a copy only once it is answered.
	batchSize = 10
	maxShown  = 20
)

func TestModesAgree(t *testing.T) {
	var flags []string
	for _, r := range rules {
		flags = append(flags, harness.Rules(r.String())...)
	}
	sequences, start := generate(t), time.Now()
	transcripts := make([][]string, len(harness.SingleBackends))
	t.Run("play", func(t *testing.T) {
		harness.ForEach(t, harness.SingleBackends, func(t *testing.T, b harness.Backend) {
			conn := harness.Connect(t, b.Start(t, flags...).Addr)
			transcripts[slices.Index(harness.SingleBackends, b)] = play(conn, sequences, start)
		})
	})
	if !t.Failed() {
		judge(t, sequences, transcripts)
	}
}

// generate returns the sequences, the shortest first.
func generate(t *testing.T) []sequence {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("TTI_SEED"), "1"), 10, 64)
	harness.Check(t, err)
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), conditions: harness.Has(t, harness.ExpireConditions)}
	t.Logf("TTI_SEED=%d; EXPIRE takes conditions: %v", seed, g.conditions)
	sequences := slices.Concat(pinned, pairs())
	if !g.conditions {
		sequences = slices.DeleteFunc(sequences, func(s sequence) bool { return s.has(step.isConditionalExpire) })
	}
	for range randomSequences {
		sequences = append(sequences, g.sequence())
	}
	slices.SortStableFunc(sequences, func(a, b sequence) int { return len(a.steps) - len(b.steps) })
	return sequences
}

// play returns the replies that each sequence gets.
func play(conn *harness.Conn, sequences []sequence, start time.Time) (transcripts []string) {
	for batch := range slices.Chunk(sequences, batchSize) {
		first := len(transcripts)
		transcripts = append(transcripts, transcribe(batch[0], func(st step) harness.Reply {
			return conn.Do(batch[0].words(st, first, start)...)
		}))
		var wire strings.Builder
		for i, s := range batch[1:] {
			for _, st := range s.withProbes() {
				wire.WriteString(harness.Encode(s.words(st, first+1+i, start)...))
			}
		}
		conn.Write(wire.String())
		for _, s := range batch[1:] {
			transcripts = append(transcripts, transcribe(s, func(step) harness.Reply { return conn.Read() }))
		}
	}
	return transcripts
}

func transcribe(s sequence, replyTo func(step) harness.Reply) string {
	var replies []string
	var queued []step
	for _, st := range s.withProbes() {
		switch reply := replyTo(st); {
		case reply.Text == "QUEUED":
			queued, replies = append(queued, st), append(replies, reply.Text)
		case st.is("EXEC") && reply.Elems != nil && len(reply.Elems) == len(queued):
			var results []string
			for i, element := range reply.Elems {
				results = append(results, render(queued[i], element))
			}
			replies = append(replies, fmt.Sprint(results))
		default:
			replies = append(replies, render(st, reply))
		}
	}
	return strings.Join(replies, "; ")
}

func render(st step, reply harness.Reply) string {
	switch {
	case reply.IsError(): // its wording depends on the version of Redis
		code, _, _ := strings.Cut(reply.String(), " ")
		return code
	case reply.Kind == ':' && st.is("TTL"):
		return inHours(reply.Int, time.Second)
	case reply.Kind == ':' && st.is("PTTL"):
		return inHours(reply.Int, time.Millisecond)
	case reply.Kind == '*' && st.is("TTI.INFO"):
		info := reply.Map()
		text := st[1] + "=" + inHours(info["ttl"].Int, time.Millisecond)
		if !info["window"].Null {
			text += " window " + inHours(info["window"].Int, time.Millisecond)
		}
		if !info["deadline"].Null {
			text += " limited"
		}
		return text
	}
	return reply.String()
}

func inHours(n int64, unit time.Duration) string {
	if n < 0 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprint((time.Duration(n) * unit).Round(time.Hour).Hours(), "h")
}

// judge compares the transcripts, which are by backend and then by sequence.
func judge(t *testing.T, sequences []sequence, transcripts [][]string) {
	var differing int
	for i, s := range sequences {
		if !slices.ContainsFunc(transcripts, func(other []string) bool { return other[i] != transcripts[0][i] }) {
			continue
		}
		if differing++; differing <= maxShown {
			report := s.String()
			for b, backend := range harness.SingleBackends {
				report += fmt.Sprintf("\n%10s: %s", backend, transcripts[b][i])
			}
			t.Error(report)
		}
	}
	t.Logf("%d of %d sequences differ", differing, len(sequences))
}
