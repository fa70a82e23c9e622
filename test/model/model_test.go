package model

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// model plays random moves on a fleet, and judges each step.
type model struct {
	*fleet
	seed   int
	survey bool
	rng    *rand.Rand
	forms  []*form // those that the backend serves
	moves  []move  // the same
	pairs  []*pair
	serial int // of values and hash tags

	played   int
	counts   map[string]int // of what has been exercised
	findings map[string]*finding
}

func setting(t *testing.T, name string, fallback int) int {
	text := os.Getenv(name)
	if text == "" {
		return fallback
	}
	n, err := strconv.Atoi(text)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return n
}

func newModel(t *testing.T, b harness.Backend) *model {
	m := &model{
		fleet: startFleet(t, b), seed: setting(t, "MODEL_SEED", 1), survey: setting(t, "MODEL_SURVEY", 0) != 0,
		counts: map[string]int{}, findings: map[string]*finding{},
	}
	m.rng = rand.New(rand.NewPCG(uint64(m.seed), uint64(crc32.ChecksumIEEE([]byte(b)))))
	m.forms = slices.DeleteFunc(slices.Clone(forms), func(f *form) bool { return !m.serves(f) })
	m.moves = slices.DeleteFunc(slices.Clone(moves), func(mv move) bool { return mv.upstream && m.standalone() || mv.logins && !m.logins })
	for _, r := range m.rules {
		m.pairs = append(m.pairs, m.newPair(r, stringShape), m.newPair(r, hashShape))
		if r.tombstone > 0 {
			m.pairs = append(m.pairs, m.newPair(r, setShape))
		}
	}
	return m
}

// replace puts a pair with no past in the place of p.
func (m *model) replace(p *pair) *pair {
	next := m.newPair(p.rule, p.shape)
	m.pairs[slices.Index(m.pairs, p)] = next
	return next
}

func (m *model) newPair(r *rule, s shape) *pair {
	m.serial++
	return &pair{rule: r, shape: s, tag: fmt.Sprintf("{%d}", m.serial), worlds: []world{{}}, start: now(), inspected: now()}
}

// burst plays several moves on one pair, as faults lie in what one step leaves to the next.
// Meanwhile the other pairs age.
func (m *model) burst() {
	p := weighted(m, m.pairs, func(p *pair) int {
		if p.shape != stringShape {
			return 1
		}
		return 3
	})
	if p.spent() && m.oneIn(2) {
		p = m.replace(p)
	}
	if p.rule.tombstone > 0 {
		for proxy := range m.proxies {
			m.newLateWrites(proxy) // those to other pairs
		}
	}
	t := turn{pair: p, by: pick(m, m.clients)}
	for range 1 + m.rng.IntN(16) {
		if m.oneIn(6) {
			t.key = 1 - t.key
		}
		if m.oneIn(2) {
			t.by = weighted(m, m.clients, func(c *client) int {
				if c.user.restricted() {
					return 1
				}
				return 4
			})
		}
		mv := weighted(m, m.moves, func(mv move) int {
			if mv.suits != nil && !mv.suits(t) {
				return 0
			}
			return mv.weight
		})
		mv.play(m, t)
		m.counts[mv.name]++
		if m.played++; p.fault != nil {
			m.replace(p)
			return
		}
	}
}

func TestPromise(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		m := newModel(t, b)
		defer m.reportFindings()
		least := setting(t, "MODEL_MOVES", 3000)
		// A slow machine needs more moves before it has surely seen each turn of a life.
		for m.played < least || len(m.unseen()) > 0 && len(m.findings) == 0 {
			if m.played > least+50_000 {
				t.Fatalf("never exercised: %q", m.unseen())
			}
			m.burst()
		}
		t.Logf("%d moves: %v", m.played, m.counts)
	})
}
