package cache

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const absent = "nil"

// access is one operation on one key. An empty field means that it did not read, or did not write.
type access struct{ key, saw, wrote string }

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(access).key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return absent },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		if a.saw != "" && a.saw != state {
			return false, state
		}
		if a.wrote != "" {
			return true, a.wrote
		}
		return true, state
	},
}

type history struct {
	began time.Time
	mu    sync.Mutex
	ops   []porcupine.Operation
}

// do runs a command on key, which is its first argument unless it is a script.
func (h *history) do(c *harness.Client, command ...string) error {
	call := time.Since(h.began)
	reply, err := c.Do(command...)
	done := time.Since(h.began)
	if err != nil {
		return fmt.Errorf("%q: %w", command, err)
	}
	if reply.IsError() {
		return fmt.Errorf("%q: %s", command, reply)
	}

	var accesses []access
	switch key := command[1]; command[0] {
	case "GET":
		accesses = []access{{key: key, saw: reply.String()}}
	case "MGET":
		for i, value := range reply.Elems {
			accesses = append(accesses, access{key: command[1+i], saw: value.String()})
		}
	case "SET":
		accesses = []access{{key: key, wrote: command[2]}}
	case "GETSET":
		accesses = []access{{key: key, saw: reply.String(), wrote: command[2]}}
	case "DEL":
		accesses = []access{{key: key, wrote: absent}}
	case "EVAL":
		accesses = []access{{key: command[3], wrote: command[4]}}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, a := range accesses {
		h.ops = append(h.ops, porcupine.Operation{Input: a, Call: int64(call), Return: int64(done)})
	}
	return nil
}

var registerKeys = []string{"s:0", "s:1", "s:2"}

func randomCommand(rng *rand.Rand, value string) []string {
	key := registerKeys[rng.IntN(len(registerKeys))]
	switch rng.IntN(24) {
	case 0:
		return []string{"SET", key, value}
	case 1:
		return []string{"GETSET", key, value}
	case 2:
		return []string{"DEL", key}
	case 3:
		return []string{"EVAL", "return redis.call('SET', KEYS[1], ARGV[1])", "1", key, value}
	case 4, 5, 6:
		return append([]string{"MGET"}, registerKeys...)
	default:
		return []string{"GET", key}
	}
}

// checkHistory runs rounds of concurrent commands through one sidecar. Between rounds
// a direct writer replaces every value, and the sidecar gets cache-max-stale to hear of it.
func checkHistory(t *testing.T, rule string, filter harness.ReplyFilter) porcupine.CheckResult {
	const rounds, clients, commands, maxStale = 3, 6, 250, 500 * time.Millisecond
	t.Parallel()
	redis := harness.StartRedis(t)
	link := harness.StartRelay(t, redis.Addr)
	link.SetFilter(filter)
	s := startSidecarOn(t, link, "--rule", rule, "--cache-max-stale", maxStale.String())
	c, direct := s.connect(), harness.Connect(t, redis.Addr)
	h := &history{began: time.Now()}

	for round := range rounds {
		link.SetDelay(time.Duration(round) * 300 * time.Microsecond)
		var running sync.WaitGroup
		for id := range clients {
			conn := s.connect()
			conn.Must("HELLO", fmt.Sprint(2+id%2))
			rng := rand.New(rand.NewPCG(uint64(round), uint64(id)))
			running.Go(func() {
				for i := range commands {
					if err := h.do(conn.Client, randomCommand(rng, fmt.Sprint(round, id, i))...); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		running.Wait()

		for _, key := range registerKeys {
			harness.Check(t, h.do(c.Client, "SET", key, fmt.Sprint("inside ", round)))
			s.warm(c, "GET", key)
			harness.Check(t, h.do(direct.Client, "SET", key, fmt.Sprint("outside ", round)))
		}
		time.Sleep(maxStale)
		for _, key := range registerKeys {
			harness.Check(t, h.do(c.Client, "GET", key))
		}
	}
	t.Logf("%d operations, %d answered locally", len(h.ops), s.hits())
	return porcupine.CheckOperationsTimeout(registers, h.ops, time.Minute)
}

func TestHistoriesThroughOneSidecarAreLinearizable(t *testing.T) {
	t.Parallel()
	for _, rule := range []string{quietRule, "s:* idle=1h slack=20ms", "s:* idle=1h max-life=2h"} {
		t.Run(strings.TrimPrefix(rule, "s:* "), func(t *testing.T) {
			if got := checkHistory(t, rule, nil); got != porcupine.Ok {
				t.Errorf("the history is %s", got)
			}
		})
	}
}

func TestHistoriesAreNotLinearizableWithoutInvalidation(t *testing.T) {
	if got := checkHistory(t, quietRule, withoutInvalidations); got != porcupine.Illegal {
		t.Errorf("the history is %s: the check cannot see stale copies", got)
	}
}
