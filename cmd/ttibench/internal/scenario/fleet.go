package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/report"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
)

var (
	windowSeconds = strconv.Itoa(int(load.Window.Seconds()))
	smallValue    = load.Data{ValueSize: 32}.Value()
)

var fleet = Scenario{
	Name: "fleet", Title: "Writes and bytes that a fleet costs Redis", once: true,
	method: "Keys are like `session:12345` (13 bytes), with values of 32 bytes, and are written through a proxy by `SET … EX 1800`. " +
		"Writes are Redis's own count of changes, so a script that changes nothing is none, and moving a key with its record is two. " +
		"Bytes received are its `total_net_input_bytes`. " +
		"\"Steady reads\": under `slack=2s`, every proxy reads the same 100 keys in one pipeline every 50 ms, all at once. " +
		"The keys are created evenly over one slack, and the next four are counted. " +
		"\"4 reads\": each proxy in turn reads each of 200 keys four times, without a pipeline, after a further proxy wrote them. " +
		"\"Lone SET\": the mean of 1,000 new keys, after one more. The transaction has values of 120 bytes, which makes it 1.8 MB. " +
		"The 50 requests follow the key's `SET`, which is not counted, within one slack.",
	run: func(s *session) error {
		slack := s.span(2 * time.Second)
		s.plan("steady reads, fixed rule", s.steadyReads(slack), fleets(fixedRule+" slack="+slack.String())...)
		s.plan("steady reads, idle=auto", s.steadyReads(slack), fleets(autoRule+" slack="+slack.String())...)
		for _, c := range fleets(autoRule) {
			c.Sidecars++ // the writer
			s.plan("4 reads, idle=auto", s.fourReads, c)
		}

		all := append([]contender{{rig.Target{Kind: rig.Direct}, "direct"}}, ruleKinds("")...)
		s.plan("lone SET", s.loneSets, all...)
		s.plan("MULTI of 10,000 SETs", s.longTransaction, all...)
		s.plan("50 × GET, then EXPIRE", slidingStore, all...)
		return s.interleave()
	},
}

// fleets returns 10 and 30 sidecars under the rule, in proxy and in cache mode.
func fleets(rule string) (all []contender) {
	for _, count := range []int{10, 30} {
		for _, c := range contenders(rule, rig.Proxy, rig.Cache) {
			c.Sidecars, c.name = count, fmt.Sprintf("%d × %s", count, c.name)
			all = append(all, c)
		}
	}
	return all
}

func (s *session) steadyReads(slack time.Duration) measure {
	const keys, slacks, roundsPerSlack = 100, 4, 40
	return func(r *rig.Rig) (report.Sample, error) {
		proxies, err := dialAll(r.Addrs)
		if err != nil {
			return nil, err
		}
		defer proxies.close()
		rounds := time.NewTicker(slack / roundsPerSlack)
		defer rounds.Stop()

		// Keys made together would renew together, and the count would then depend
		// on where between two such waves the run ends.
		var reads batch
		for round := 1; round <= roundsPerSlack; round++ {
			var logins batch
			for id := len(reads.replies); id < keys*round/roundsPerSlack; id++ {
				logins.add("OK", save(id, smallValue)...)
				reads.add(smallValue, "GET", shortKey(id))
			}
			if err := proxies[:1].send(logins); err != nil {
				return nil, err
			}
			if err := proxies.send(reads); err != nil {
				return nil, err
			}
			<-rounds.C
		}

		o, err := observe(r, func() (result load.Result, err error) {
			for start := time.Now(); err == nil && result.Elapsed < slacks*slack; result.Elapsed = time.Since(start) {
				err = cmp.Or(s.ctx.Err(), proxies.send(reads))
				<-rounds.C
			}
			return result, err
		})
		if err != nil {
			return nil, err
		}
		return report.Sample{report.WritesPerSlack: o.Writes() / keys / (o.Elapsed.Seconds() / slack.Seconds())}, nil
	}
}

// fourReads keeps the first sidecar for writing, since a proxy's own write spares it a renewal.
func (s *session) fourReads(r *rig.Rig) (report.Sample, error) {
	var logins batch
	var reads []batch
	for id := range s.count(200) {
		logins.add("OK", save(id, smallValue)...)
		reads = append(reads, slices.Repeat([]batch{lone(smallValue, "GET", shortKey(id))}, 4)...)
	}
	if _, err := converse(r, r.Addrs[:1], logins); err != nil {
		return nil, err
	}
	o, err := converse(r, r.Addrs[1:], reads...)
	return report.Sample{report.Received: o.Received() / float64(o.Commands)}, err
}

func (s *session) loneSets(r *rig.Rig) (report.Sample, error) {
	sets := make([]batch, 1+s.count(1000))
	for id := range sets {
		sets[id] = lone("OK", save(id, smallValue)...)
	}
	// The first one opens the connection and brings Redis the script.
	if _, err := converse(r, r.Addrs, sets[0]); err != nil {
		return nil, err
	}
	o, err := converse(r, r.Addrs, sets[1:]...)
	return report.Sample{report.Received: o.Received() / float64(o.Commands)}, err
}

func (s *session) longTransaction(r *rig.Rig) (report.Sample, error) {
	d := load.Data{Keys: s.count(10_000), ValueSize: 120}
	transaction := lone("OK", "MULTI")
	for id := range d.Keys {
		transaction.add("QUEUED", save(id, d.Value())...)
	}
	transaction.add(fmt.Sprint(slices.Repeat([]string{"OK"}, d.Keys)), "EXEC")
	o, err := converse(r, r.Addrs, transaction)
	return report.Sample{
		report.Received:        o.Received() / float64(d.Keys),
		report.ReceivedPerSent: o.Received() / float64(len(transaction.wire)),
	}, err
}

// slidingStore does as the session stores of PHP and Express do.
func slidingStore(r *rig.Rig) (report.Sample, error) {
	if _, err := converse(r, r.Addrs, lone("OK", save(0, smallValue)...)); err != nil {
		return nil, err
	}
	request := []batch{lone(smallValue, "GET", shortKey(0)), lone("1", "EXPIRE", shortKey(0), windowSeconds)}
	o, err := converse(r, r.Addrs, slices.Repeat(request, 50)...)
	return report.Sample{report.Writes: o.Writes()}, err
}

func shortKey(id int) string { return "session:" + strconv.Itoa(10_000+id) }

func save(id int, value string) []string {
	return []string{"SET", shortKey(id), value, "EX", windowSeconds}
}
