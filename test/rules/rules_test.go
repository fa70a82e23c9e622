package rules

import (
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// TestRules runs every suite that can share one proxy, since a Cluster is slow to start.
func TestRules(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.Backends, func(t *testing.T, b harness.Backend) {
		stack := b.Start(t, append(commonRules, optionRules...)...)
		run := func(name string, suite func(*testing.T, *harness.Stack)) {
			t.Run(name, func(t *testing.T) { suite(t, stack) })
		}
		run("use", testUse)
		run("stated TTL", testStatedTTL)
		run("pipelines", testPipelines)
		run("max-life", testMaxLife)
		run("options", testOptions)
		run("peeking", testPeeking)
		run("commands", testCommands)
		run("reported failures", testReportedFailures)
		if !b.Clustered() {
			run("databases", testDatabases)
		}
		if b != harness.BackendStandalone {
			run("dictionary", testDictionary)
			run("blocking", testBlocking)
			run("records", testRecords)
			run("damaged records", testDamagedRecords)
		}
	})
}
