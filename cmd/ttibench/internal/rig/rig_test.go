package rig

import (
	"maps"
	"testing"
)

func TestParseFigures(t *testing.T) {
	info := "# Stats\r\nkeyspace_hits:12\r\nrole:master\r\ncmdstat_get:calls=7,usec=9\r\n"
	if got, err := parseFigures(info, ":", []string{"keyspace_hits"}); err != nil || !maps.Equal(got, Figures{"keyspace_hits": 12, "cmdstat_get": 7}) {
		t.Errorf("INFO: got %v, %v", got, err)
	}
	if got, err := parseFigures("# TYPE bytes gauge\nbytes 1.5e+07\n", " ", nil); err != nil || !maps.Equal(got, Figures{"bytes": 15e6}) {
		t.Errorf("metrics: got %v, %v", got, err)
	}
	if _, err := parseFigures(info, ":", []string{"keyspace_misses"}); err == nil {
		t.Error("a missing counter passed for zero")
	}
}

func TestParseMemory(t *testing.T) {
	if got, err := parseMemory("Name:\tx\nVmHWM:\t    2048 kB\nVmRSS:\t    1024 kB\n"); err != nil || got != (Memory{Resident: 1 << 20, Peak: 2 << 20}) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := parseMemory("Name:\tx\nState:\tZ (zombie)\n"); err == nil {
		t.Error("a dead process has a size")
	}
}

func usage(front, redis Figures) Usage { return Usage{Totals{Info: front}, Totals{Info: redis}} }

func TestCheckHits(t *testing.T) {
	for name, c := range map[string]struct {
		Usage
		ok bool
	}{
		"all in Redis":          {usage(nil, Figures{"keyspace_hits": 10}), true},
		"standalone":            {usage(Figures{"keyspace_hits": 10}, nil), true},
		"copies, shared fetch":  {usage(Figures{"tti_cache_hits": 7, "tti_cache_misses": 3}, Figures{"keyspace_hits": 1}), true},
		"a miss in Redis":       {usage(nil, Figures{"keyspace_hits": 10, "keyspace_misses": 1}), false},
		"a miss standalone":     {usage(Figures{"keyspace_hits": 10, "keyspace_misses": 1}, nil), false},
		"answered from nowhere": {usage(Figures{"tti_cache_hits": 7}, Figures{"keyspace_hits": 2}), false},
	} {
		if err := c.CheckHits(10); (err == nil) != c.ok {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestRenewalsAreCountedOnceAndOnlyWithinTheRun(t *testing.T) {
	before := usage(nil, Figures{"cmdstat_pexpire": 100})
	for want, calls := range map[float64]Figures{
		0: {"cmdstat_pexpire": 100, "cmdstat_get": 50},
		5: {"cmdstat_pexpire": 105},
		6: {"cmdstat_pexpire": 100, "cmdstat_getex": 6},
		7: {"cmdstat_pexpire": 114, "cmdstat_eval": 7},
	} {
		if got := usage(nil, calls).Since(before).Renewals(); got != want {
			t.Errorf("%v: got %v, want %v", calls, got, want)
		}
	}
}
