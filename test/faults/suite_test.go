package faults

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var (
	// longRun, from FAULTS_DURATION, is the time for the whole suite. Without it each
	// fault strikes once.
	longRun time.Duration
	// seed, from FAULTS_SEED, decides the faults and the traffic.
	seed uint64 = 1
)

func TestMain(m *testing.M) {
	flag.Parse()
	if err := readEnvironment(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	m.Run()
}

func readEnvironment() (err error) {
	if text := os.Getenv("FAULTS_SEED"); text != "" {
		if seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			return fmt.Errorf("FAULTS_SEED: %w", err)
		}
	}
	if text := os.Getenv("FAULTS_DURATION"); text != "" {
		if longRun, err = time.ParseDuration(text); err != nil {
			return fmt.Errorf("FAULTS_DURATION: %w", err)
		}
		// The default limit would end a ten-minute run just before its report.
		return flag.Set("test.timeout", (longRun + 5*time.Minute).String())
	}
	return nil
}

// TestFaultSuite runs logins, logouts with late saves, a numbered write log, transactions, scripts
// and a subscriber through two sidecars, while faults strike Redis, the network, passwords and the sidecars.
func TestFaultSuite(t *testing.T) {
	if longRun == 0 {
		t.Parallel()
	}
	share := longRun / time.Duration(len(topologies)*len(harness.UpstreamModes))
	end, total := time.Now(), newTally()
	t.Cleanup(func() { t.Logf("in all, with seed %d:\n%s", seed, total) })
	for _, topology := range topologies {
		for _, mode := range harness.UpstreamModes {
			end = end.Add(share)
			until := end
			t.Run(topology.name+"/"+string(mode), func(t *testing.T) {
				if longRun == 0 { // a long run judges times, so it takes turns
					t.Parallel()
				}
				counts := runScenario(t, topology.start(t), mode, until)
				t.Log("\n", counts)
				total.merge(counts)
			})
		}
	}
}

func runScenario(t *testing.T, site site, mode harness.Mode, until time.Time) *tally {
	s := &scenario{site: site, t: t, rng: rand.New(rand.NewPCG(seed, 0)), counts: newTally()}
	var addrs []string
	for range 2 {
		port, err := harness.FreePort() // fixed, so that clients find a restarted sidecar
		harness.Check(t, err)
		p := startSidecar(t, mode, site.url, append(harness.Rules(slices.Concat(trafficRules, logoutRules)...), "--listen", fmt.Sprint("127.0.0.1:", port),
			"--upstream-timeout", upstreamTimeout.String(), "--cache-max-stale", maxStale.String())...)
		awaitAnswer(t, p.Addr, "0", "DBSIZE")
		s.sidecars, addrs = append(s.sidecars, p), append(addrs, p.Addr)
	}

	s.setMember("on", ">"+passwordText(0), "~*", "&*", "+@all")
	traffic := startTraffic(t, addrs)
	s.traffic = traffic
	faults := slices.Concat(commonFaults, site.faults)
	for struck := 0; struck < len(faults) || time.Now().Before(until); struck++ {
		if struck%len(faults) == 0 {
			s.rng.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		}
		time.Sleep(between(s.rng, 200*time.Millisecond, 600*time.Millisecond))
		s.inflict(faults[struck%len(faults)])
	}
	time.Sleep(time.Second)
	traffic.stop()

	v := verdict{relativeTTLs: !harness.Has(t, "PEXPIRETIME"), episodes: s.episodes, counts: s.counts}
	v.judgeLogins(traffic)
	v.judgeRaces(traffic)
	for _, log := range traffic.logs {
		v.judgeLog(log, on(t, site.primary(log.key), "LRANGE", log.key, "0", "-1").Strings())
	}
	for _, l := range traffic.ledgers {
		v.judgeLedger(l, on(t, site.primary(l.key), "LRANGE", l.key, "0", "-1").Strings())
	}
	v.judgeScripts(traffic.scripter)
	v.judgeFeed(&traffic.feed, strings.HasPrefix(site.url, "redis+cluster:"))
	v.judgeMember(&traffic.member)
	v.judgeErrors(traffic)
	for _, violation := range v.violations[:min(len(v.violations), 10)] {
		t.Error(violation)
	}
	s.counts.add("violations", len(v.violations))
	for _, count := range []string{
		writesAcknowledged, readsPromisedAlive, readsAfterLateSave, transactionsAnswered, scriptsAnswered, messagesReceived, memberAnswered,
	} {
		if s.counts.counts[count] == 0 {
			t.Errorf("no %s, so nothing was checked", count)
		}
	}
	s.wantNoImmortalKeys()
	s.wantPromptResumption()
	return s.counts
}

func (s *scenario) wantNoImmortalKeys() {
	for _, node := range s.nodes {
		if !node.IsPrimary() {
			continue
		}
		direct := harness.Connect(s.t, node.Addr)
		for _, pattern := range []string{"fixed:*", "auto:*", "ended:*", "tti:*", "s:*"} {
			for _, key := range direct.Must("KEYS", pattern).Strings() {
				if direct.Must("PTTL", key).Int == -1 {
					s.t.Errorf("%s has no TTL", key)
				}
			}
		}
	}
}

func (s *scenario) wantPromptResumption() {
	limit := generous
	if longRun > 0 {
		limit = time.Second
	}
	for _, name := range slices.Sorted(maps.Keys(s.counts.resumed)) {
		if slowest := slices.Max(s.counts.resumed[name]); slowest > limit {
			s.t.Errorf("after %q service resumed only in %v, want at most %v", name, slowest, limit)
		}
	}
}
