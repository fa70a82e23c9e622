package keyspace_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Other servers than Redis 7.0 have defaults and wordings of their own, but take the same values.
func TestSettingsMatchRedis(t *testing.T) {
	redis, exact := harness.Connect(t, harness.StartRedis(t).Addr), harness.Has(t, harness.Redis70)
	values := []string{
		"0", "1", "-1", "+1", "01", " 1", "1.5", "50", "64", "x", "yes", "NO", "true",
		"99", "100", "501", "1000", "1001", "2147483647", "2147483648",
		"1b", "2k", "2KB", "64m", "64mb", "1g", "1Gb", "1tb", "1 mb", "-1mb",
		"allkeys-lru", "Allkeys-LFU", "allkeys-random", "volatile-lru", "volatile-lfu",
		"volatile-random", "volatile-ttl", "noeviction",
	}
	for _, name := range keyspace.SettingNames() {
		if name == "expiry-strategy" {
			continue // ours alone
		}
		cfg := keyspace.DefaultConfig()
		compare := func(after string) {
			got, _ := cfg.Get(name)
			if want := redis.Must("CONFIG", "GET", name).Strings()[1]; got != want {
				t.Errorf("%s after %s: got %s, Redis has %s", name, after, got, want)
			}
		}
		if !exact {
			value, _ := cfg.Get(name)
			redis.Must("CONFIG", "SET", name, value)
		}
		compare("start-up")
		for _, value := range values {
			if name == "activedefrag" && value == "yes" {
				continue // only some builds of Redis can
			}
			if n, _ := strconv.Atoi(value); name == "maxmemory-samples" && n > 64 && !exact {
				continue // newer versions of Redis stop at 64
			}
			err, reply := cfg.Set(name, value), redis.Do("CONFIG", "SET", name, value)
			_, want, _ := strings.Cut(reply.Text, ") - ")
			if (err != nil) != reply.IsError() || exact && err != nil && err.Error() != want {
				t.Errorf("%s %q: got %v, Redis says %s", name, value, err, reply.Text)
			}
			compare(value)
		}
	}
}

func TestSettingsOfOurOwn(t *testing.T) {
	cfg := keyspace.DefaultConfig()
	if err := cfg.Set("Expiry-Strategy", "TIMER"); err != nil || cfg.Strategy != keyspace.Timer {
		t.Errorf("got %v, %v", cfg.Strategy, err)
	}
	before := cfg
	for _, bad := range [][2]string{{"expiry-strategy", "eager"}, {"maxmemory", ""}, {"maxmemory", "9000000000gb"}} {
		if cfg.Set(bad[0], bad[1]) == nil || cfg != before {
			t.Errorf("%q was accepted, or changed something", bad)
		}
	}
	if err := cfg.Set("appendonly", "yes"); !errors.Is(err, keyspace.ErrUnknownSetting) {
		t.Errorf("got %v for an unknown name", err)
	}
	if value, ok := cfg.Get("appendonly"); ok {
		t.Errorf("got %q for an unknown name", value)
	}
}
