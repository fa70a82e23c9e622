package cli_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

type adoptReport struct {
	Complete, Applied           bool
	Scanned, Adoptable, Adopted int
}

func TestAdoptOnlyReportsUnlessApplied(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	c := harness.Connect(t, redis.Addr)
	c.Must("MSET", "s:"+secret, "v", "s:1_LOCK", "v", "other", "v")
	c.Must("SET", "s:2", "v", "EX", "7200")
	args := append(harness.Rules("s:*_LOCK idle=off", "s:* idle=1h"), "adopt", "--upstream", redis.URL())

	run(t, args...).wants(0, "s:* idle=1h 2 1 0", "Scanned 4 keys and changed nothing. With --apply, 1 would get a TTL.")
	c.Want("-1", "TTL", "s:"+secret)
	if got, want := decode[adoptReport](run(t, append(args, "--apply", "--json")...).wants(0)), (adoptReport{true, true, 4, 1, 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	wantHours(t, c, "s:"+secret, 1)
	wantHours(t, c, "s:2", 2)
	c.Want("-1", "TTL", "s:1_LOCK")
	c.Want("-1", "TTL", "other")
	run(t, args...).wants(0, "found none to adopt")
}

func TestAnInterruptedAdoptReportsAndCanBeRepeated(t *testing.T) {
	t.Parallel()
	const keys = 2000
	redis := harness.StartDebugRedis(t)
	c := harness.Connect(t, redis.Addr)
	c.Must("DEBUG", "POPULATE", fmt.Sprint(keys), "s")
	args := []string{"adopt", "--apply", "--upstream", redis.URL(), "--rule", "s:* idle=1h"}

	p := launch(t, append(args, "--rate", "10")...)
	awaitLog(t, p, "of about 2000")
	p.Signal(syscall.SIGINT)
	if code := p.Wait(); code != 130 || !strings.Contains(p.Logs(), "safe to repeat") {
		t.Errorf("exit code %d:\n%s", code, p.Logs())
	}
	rest := decode[adoptReport](run(t, append(args, "--rate", "0", "--json")...).wants(0))
	if keyspace := c.Info("db0"); rest.Adopted >= keys || !strings.Contains(keyspace, fmt.Sprintf("expires=%d,", keys)) {
		t.Errorf("the second run: %+v; Redis has %s", rest, keyspace)
	}
}

func TestAdoptFailures(t *testing.T) {
	t.Parallel()
	down := "redis://:" + secret + "@" + freeAddress(t)
	run(t, "adopt", "--rule", "s:* idle=1h").failsInOneLine(2, "upstream: adopt needs one")
	run(t, "adopt", "--upstream", down).failsInOneLine(2, "rule: adopt needs at least one")
	run(t, "adopt", "--upstream", down, "--rule", "s:* idle=1h").failsInOneLine(1, "connection refused")
	if report := decode[adoptReport](run(t, "adopt", "--upstream", down, "--rule", "s:* idle=1h", "--json").wants(1)); report.Complete {
		t.Errorf("got %+v", report)
	}
}
