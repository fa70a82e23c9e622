package scenario

import (
	"errors"
	"os"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

var cluster = Scenario{
	Name: "cluster", Title: "A Cluster of three primaries", baseline: directGet,
	method: "One Cluster serves all runs, emptied before each. Direct is `redis-benchmark --cluster`: it has a thread for each node, " +
		"and each client reads one slot of one node, so none of its pipelines is split. Its keys are written by itself, and it is timed " +
		"by a node's hit counter, as its own clock ticks in 250 ms there. Through ttiproxy the keys are written by way of the proxy and cover all slots.",
	run: func(s *session) (err error) {
		dir, err := os.MkdirTemp("", "ttibench-")
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		nodes, err := harness.LaunchCluster(harness.TopologyOptions{Dir: dir})
		if err != nil {
			return err
		}
		defer nodes.Close()
		for _, shape := range []load.Shape{crowd, pipelined} {
			for _, c := range contenders(fixedRule, rig.Direct, rig.Proxy, rig.Cache) {
				c.Cluster = nodes
				s.plan(shape.String(), s.clusterReads(shape), c)
			}
		}
		return s.interleave()
	},
}

func (s *session) clusterReads(shape load.Shape) measure {
	return func(r *rig.Rig) (report.Sample, error) {
		for _, node := range r.Redises {
			if _, err := node.Do("FLUSHALL", "SYNC"); err != nil {
				return nil, err
			}
		}
		if r.Kind.Ours() {
			return s.readsOfOwnWrites(shape)(r)
		}
		b := load.Benchmark{Shape: pipelined, Addr: r.Addrs[0], Keys: tokens.Keys / len(r.Redises), Cluster: true}
		if err := b.Fill(s.ctx, len(r.Redises), tokens.Value()); err != nil {
			return nil, err
		}
		b.Shape = shape
		return s.benchmark(r, b, s.short())
	}
}
