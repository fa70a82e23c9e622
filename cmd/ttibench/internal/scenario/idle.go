package scenario

import (
	"fmt"
	"syscall"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

var idle = Scenario{
	Name: "idle", Title: "At rest, with no clients and with 10,000", once: true,
	method: "Figures are of the process that clients connect to, over the length of a headline run. Each client reads one key, then stays silent. " +
		"Bytes per client is the growth of the resident size, without the kernel's socket buffers. " +
		"HAProxy is left out: it would need as many connections again.",
	run: func(s *session) error {
		clients := s.count(10_000)
		if err := allowFiles(clients + 100); err != nil {
			return err
		}
		all := append([]contender{redisEngine}, contenders(fixedRule, rig.Twemproxy, rig.Proxy, rig.Cache, rig.Standalone)...)
		s.plan("no clients", s.atRest(0), all...)
		s.plan(load.Shape{Clients: clients}.String(), s.atRest(clients), all...)
		return s.interleave()
	},
}

// allowFiles sets the limit on open files explicitly, since only then do the children
// of a Go program inherit the raised one.
func allowFiles(n int) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	if limit.Cur < uint64(n) {
		return fmt.Errorf("%d open files are needed and %d are allowed: raise ulimit -Hn", n, limit.Cur)
	}
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

func (s *session) atRest(clients int) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		one := load.Data{Keys: 1, ValueSize: tokens.ValueSize}
		if err := s.prepare(r, r.Store().Addr, one); err != nil {
			return nil, err
		}
		front := r.Front()
		before, err := front.Memory()
		if err != nil {
			return nil, err
		}
		for i := range clients {
			c, err := harness.Dial(front.Addr)
			if err != nil {
				return nil, fmt.Errorf("client %d: %w", i+1, err)
			}
			defer c.Close()
			if reply, err := c.Do("GET", load.Key(0)); err != nil {
				return nil, fmt.Errorf("client %d: %w", i+1, err)
			} else if reply.Text != one.Value() {
				return nil, fmt.Errorf("client %d: GET got the reply %.100s", i+1, reply)
			}
		}
		start := time.Now()
		spent, err := cpuDuring(front, func() error { return s.sleep(s.Length) })
		if err != nil {
			return nil, err
		}
		after, err := front.Memory()
		sample := report.Sample{report.IdleCPU: 100 * millis(spent) / millis(time.Since(start)), report.Resident: after.Resident / megabyte}
		if clients > 0 {
			sample[report.BytesPerClient] = (after.Resident - before.Resident) / float64(clients)
		}
		return sample, err
	}
}

func cpuDuring(server rig.Server, work func() error) (time.Duration, error) {
	before, err := server.CPU()
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	after, err := server.CPU()
	return after - before, err
}
