package lifetimes

import (
	"slices"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// TestLifetimes runs every suite that can share its servers, since a Cluster is slow to start.
func TestLifetimes(t *testing.T) {
	t.Parallel()
	all, upstream := harness.Backends, harness.UpstreamBackends
	caching := []harness.Backend{harness.BackendCache, harness.BackendClusterCache}
	suites := []struct {
		name     string
		backends []harness.Backend
		play     func(*stage)
	}{
		{"a late save", all, testLateSaves},
		{"restricted users", upstream, testRestrictedUsers},
		{"scripts", upstream, testScripts},
		{"adoption", upstream, testAdoption},
		{"long writes", all, testLongWrites},
		{"stray records", upstream, testStrayRecords},
		{"a miss ends trust", upstream, testMissesEndTrust},
		{"a refetch ends trust", caching, testRefetchesEndTrust},
		{"absolute times", upstream, testAbsoluteTimes},
		{"restating", upstream, testRestating},
		{"refused writes", all, testRefusedWrites},
		{"applied conditional writes", all, testAppliedWrites},
		{"conditions of EXPIRE", all, testExpireConditions},
		{"transactions", all, testTransactions},
		{"skipped replies", all, testSkippedReplies},
		{"flushed scripts", upstream, testFlushedScripts},
		{"constant flushing", upstream, testConstantFlushing},
		{"revoked scripting", upstream, testRevokedScripting},
		{"tombstones", all, testTombstones},
		{"tombstones in a fleet", upstream, testTombstonesInAFleet},
		{"markers", upstream, testMarkers},
		{"reuse", all, testReuse},
		{"deadline-below", all, testDeadlineBelow},
		{"min-ttl", all, testMinTTL},
		{"companions", all, testCompanions},
	}
	onEach(t, all, func(t *testing.T, b harness.Backend) {
		stack := start(t, b, commonRules...)
		var sidecar *harness.Proxy
		if b != harness.BackendStandalone {
			sidecar = stack.StartSidecar(t)
		}
		for _, suite := range suites {
			if !slices.Contains(suite.backends, b) {
				continue
			}
			t.Run(suite.name, func(t *testing.T) {
				g := &stage{group: group{t: t}, stack: stack, sidecar: sidecar}
				defer g.wait()
				suite.play(g)
			})
		}
	})
}
