package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strconv"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	traceRoom = 1282 // keys
	// Large enough that a change in Redis's client buffers displaces few keys.
	traceValueSize = 4000
)

var traces = Scenario{
	Name: "traces", Title: "The engine: hits on recorded traces", once: true,
	method: "Standalone mode with no rule, beside Redis. One client replays each trace: GET, and after a miss SET with 4,000 bytes. " +
		"`maxmemory` is first adjusted until the server holds 1,282 keys; keys held is the mean over the second half of the replay. " +
		"Exact LRU is computed. The traces are a web shop's product-page requests, by headissue GmbH and Jens Wilke (CC BY 4.0), " +
		"as distributed with the simulator of github.com/ben-manes/caffeine.",
	run: func(s *session) error {
		if s.Traces == "" {
			return errors.New("--traces must name a directory with web07.trace.xz and web12.trace.xz")
		}
		for _, name := range []string{"web07", "web12"} {
			trace, err := load.ReadTrace(s.ctx, filepath.Join(s.Traces, name+".trace.xz"))
			if err != nil {
				return err
			}
			if s.Quick {
				trace = trace[:min(len(trace), 6*traceRoom)]
			}
			s.record(0, name, "exact LRU", traceSample(trace, trace.ExactLRU(traceRoom), traceRoom))
			for _, policy := range []string{"allkeys-lru", "allkeys-lfu"} {
				for _, c := range engines("maxmemory-policy=" + policy) {
					c.name += ", " + policy
					s.plan(name, s.hitRate(trace), c)
				}
			}
		}
		return s.interleave()
	},
}

func traceSample(trace load.Trace, hits int, held float64) report.Sample {
	return report.Sample{report.HitRate: 100 * float64(hits) / float64(len(trace)), report.KeysHeld: held}
}

func (s *session) hitRate(trace load.Trace) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		c, err := harness.Dial(r.Store().Addr)
		if err != nil {
			return nil, err
		}
		defer c.Close()
		if err := s.makeRoom(c); err != nil {
			return nil, err
		}
		hits, held, err := s.replay(c, trace)
		return traceSample(trace, hits, held), err
	}
}

// makeRoom adjusts maxmemory until the server holds traceRoom keys. It uses the
// replay's own connection, whose buffers Redis counts against that limit.
func (s *session) makeRoom(c *harness.Client) error {
	const attempts, tolerance = 10, 2
	distinct := make(load.Trace, 3*traceRoom)
	for i := range distinct {
		distinct[i] = i
	}
	limit, held := traceRoom*traceValueSize+megabyte, 0.0
	for range attempts {
		_, err := rig.Do(c, "CONFIG", "SET", "maxmemory", strconv.Itoa(limit))
		if err != nil {
			return err
		}
		if _, held, err = s.replay(c, distinct); err != nil {
			return err
		}
		if math.Abs(held-traceRoom) <= tolerance {
			return nil
		}
		limit += int((traceRoom - held) * traceValueSize)
	}
	return fmt.Errorf("found no maxmemory with room for %d keys: the last held %.0f", traceRoom, held)
}

// replay empties the server, and then uses it as a cache for the trace.
func (s *session) replay(c *harness.Client, trace load.Trace) (hits int, held float64, err error) {
	if _, err := rig.Do(c, "FLUSHALL", "SYNC"); err != nil {
		return 0, 0, err
	}
	value := load.Data{ValueSize: traceValueSize}.Value()
	sizes := 0
	for i, id := range trace {
		key := load.Key(id)
		reply, err := rig.Do(c, "GET", key)
		switch {
		case err != nil:
		case reply.Null:
			_, err = rig.Do(c, "SET", key, value)
		case reply.Text == value:
			hits++
		default:
			err = errors.New("GET got a value that was not written")
		}
		if err == nil && i >= len(trace)/2 && (len(trace)-1-i)%100 == 0 {
			reply, err = rig.Do(c, "DBSIZE")
			held += float64(reply.Int)
			sizes++
		}
		if err = cmp.Or(err, s.ctx.Err()); err != nil {
			return 0, 0, err
		}
	}
	return hits, held / float64(sizes), nil
}
