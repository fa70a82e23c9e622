package upgrade

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	window    = time.Hour
	stated    = 10 * time.Minute
	slack     = 20 * time.Millisecond
	maxLife   = 30 * time.Minute // below the window, so that a deadline shows the birth
	briefLife = 700 * time.Millisecond

	// rounding covers Redis's whole milliseconds.
	rounding = 3 * time.Millisecond
	// tick outlasts the slack, so that a renewal is due after it.
	tick = slack + 10*time.Millisecond
)

// A key's prefix chooses its rule.
var rules = harness.Rules(
	"auto:* idle=auto slack=20ms",
	"autolife:* idle=auto slack=20ms max-life=1d",
	"life:* idle=1h slack=20ms max-life=1d",
	"capped:* idle=1h slack=20ms max-life=30m",
	"autocapped:* idle=auto slack=20ms max-life=30m",
	"brief:* idle=1h max-life=700ms",
	"autobrief:* idle=auto max-life=700ms",
)

func TestBesideAnEarlierRelease(t *testing.T) {
	earlier := buildEarlier(t)
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		redis := harness.StartRedis(t)
		args := b.Mode().Args(redis.URL(), append(rules, "--upstream-timeout", harness.Patience.String())...)
		addrs := map[string]string{
			"old": harness.StartProxyWith(t, harness.ProxyOptions{Binary: earlier, Args: args}).Addr,
			"new": harness.StartProxy(t, args...).Addr,
		}
		for first, second := range map[string]string{"old": "new", "new": "old"} {
			play := func(name string, test func(*pair), prefixes ...string) {
				for _, prefix := range prefixes {
					t.Run("stored by "+first+"/"+name+"/"+prefix, func(t *testing.T) {
						test(&pair{
							t: t, prefix: prefix, key: prefix + ":" + t.Name(), direct: harness.Connect(t, redis.Addr),
							first: harness.Connect(t, addrs[first]), second: harness.Connect(t, addrs[second]),
						})
					})
				}
			}
			play("each renews", eachRenews, "auto", "autolife", "life")
			play("a new window holds for both", windowsAreShared, "auto", "autolife")
			play("the birth survives", birthSurvives, "capped", "autocapped")
			play("a deletion ends the life", deletionEndsTheLife, "capped", "autocapped")
			play("max-life ends a busy key", busyKeyEnds, "brief", "autobrief")
		}
		for name, addr := range addrs {
			for _, counter := range []string{"tti_records_damaged", "tti_renewals_failed"} {
				if n := harness.Connect(t, addr).InfoInt(counter); n != 0 {
					t.Errorf("%s of the %s proxy is %d", counter, name, n)
				}
			}
		}
	})
}

// The earlier release knows nothing of markers, and so does not obey them.
func TestMarkersAreHarmlessToAnEarlierRelease(t *testing.T) {
	url, rule := harness.StartRedis(t).URL(), "s:* idle=1h slack=20ms max-life=30m"
	old := harness.Connect(t, harness.StartProxyWith(t, harness.ProxyOptions{
		Binary: buildEarlier(t), Args: harness.ModeProxy.Args(url, harness.Rules(rule)...),
	}).Addr)
	current := harness.Connect(t, harness.StartProxy(t, harness.ModeProxy.Args(url, harness.Rules(rule+" tombstone=5m")...)...).Addr)

	current.Must("SET", "s:1", "v") // with a marker for the end of its max-life
	end := current.Deadline("s:1")
	old.Want("v", "GET", "s:1")
	old.Want("OK", "SET", "s:1", "w")
	if got := old.Deadline("s:1"); got != end {
		t.Errorf("the deadline has moved from %d to %d", end, got)
	}
	current.Want("1", "DEL", "s:1")
	old.Want("nil", "GET", "s:1")
	old.Want("0", "DEL", "s:1")
	current.Want("OK", "SET", "s:1", "late")
	old.Want("nil", "GET", "s:1")

	old.Want("OK", "SET", "s:1", "again")
	current.Want("OK", "SET", "s:1", "saved")
	old.Want("saved", "GET", "s:1")
	if n := old.InfoInt("tti_records_damaged") + old.InfoInt("tti_renewals_failed"); n != 0 {
		t.Errorf("the earlier release has counted %d failures", n)
	}
}

// A pair is a client of each version, and a key that the first of them stores.
type pair struct {
	t                     *testing.T
	first, second, direct *harness.Conn
	prefix, key           string
}

// do runs commands separated by ";", in which $k is the key and $j another under its rule.
func (p *pair) do(c *harness.Conn, script string) (last harness.Reply) {
	p.t.Helper()
	for command := range strings.SplitSeq(strings.NewReplacer("$k", p.key, "$j", p.key+"2").Replace(script), ";") {
		last = c.Must(strings.Fields(command)...)
	}
	return last
}

// gives checks that script leaves the key with ttl to live, and at most the slack more.
func (p *pair) gives(c *harness.Conn, script string, ttl time.Duration) {
	p.t.Helper()
	time.Sleep(tick)
	from := time.Now()
	p.do(c, script+"; EXISTS $k") // a renewal may follow the reply to EXEC
	p.wantDeadline(from.Add(ttl), time.Now().Add(ttl+slack), script)
}

func (p *pair) wantDeadline(from, to time.Time, after string) {
	p.t.Helper()
	ms := p.direct.Deadline(p.key)
	if got := time.UnixMilli(ms); got.Before(from.Add(-rounding)) || got.After(to.Add(rounding)) {
		p.t.Fatalf("after %s the deadline is %d, want %d to %d", after, ms, from.UnixMilli(), to.UnixMilli())
	}
}

// inTurn lets each proxy follow the other, starting with the one that did not store the key.
func (p *pair) inTurn() []*harness.Conn { return []*harness.Conn{p.second, p.first} }

func eachRenews(p *pair) {
	ttl := stated
	if p.prefix == "life" {
		ttl = window
	}
	p.do(p.first, "SET $k v EX 600")
	p.second.Want("v", "GET", p.key)
	for _, script := range []string{
		"GET $k", "MGET $j $k", "SET $k w", "APPEND $k w", "MULTI; GET $k; EXEC", "MULTI; SET $j w; SET $k w; EXEC",
		"EVAL return(redis.call('SET',KEYS[1],'w')) 1 $k", "GET $k; EXPIRE $k 600; GET $k",
	} {
		for _, c := range p.inTurn() {
			p.gives(c, script, ttl)
		}
	}
}

func windowsAreShared(p *pair) {
	for _, script := range []string{
		"SETEX $k 600 v", "EXPIRE $k 600", "GETEX $k PX 600000", "DEL $k; SET $k v NX EX 600",
		"MULTI; DEL $k; HSET $k f v; EXPIRE $k 600; EXEC", "SET $j v EX 600; RENAME $j $k",
	} {
		p.gives(p.second, "SET $k v EX 3600", window)
		p.gives(p.first, script, stated)
		p.gives(p.second, "TOUCH $k", stated)
	}
}

func birthSurvives(p *pair) {
	p.gives(p.first, "SET $k v EX 3600", maxLife)
	end := time.UnixMilli(p.direct.Deadline(p.key))
	for _, script := range []string{
		"GET $k", "SET $k w", "SETEX $k 86400 w", "EXPIRE $k 86400", "GETEX $k PERSIST", "MULTI; SET $k w; EXEC",
		"RENAME $k $j; RENAME $j $k", "EVAL return(redis.call('SET',KEYS[1],'w')) 1 $k",
	} {
		for _, c := range p.inTurn() {
			time.Sleep(2 * rounding)
			p.do(c, script+"; EXISTS $k")
			p.wantDeadline(end, end, script)
		}
	}
	for _, c := range p.inTurn() {
		if got := p.do(c, "TTI.INFO $k").Map()["deadline"].Int; time.UnixMilli(got).Sub(end).Abs() > rounding {
			p.t.Errorf("TTI.INFO has the deadline %d, want %d", got, end.UnixMilli())
		}
	}
}

func deletionEndsTheLife(p *pair) {
	p.do(p.first, "SET $k v")
	for _, deletion := range []string{"DEL $k", "GETDEL $k", "EXPIRE $k 0"} {
		p.do(p.second, deletion)
		p.direct.Want("[]", "KEYS", "tti:*"+p.key)
		p.gives(p.first, "SET $k v", maxLife)
	}
}

// The writes are XX, as the earlier release begins a new life with a save that crosses the end.
func busyKeyEnds(p *pair) {
	from := time.Now()
	p.do(p.first, "SET $k v EX 600")
	earliest, latest := from.Add(briefLife-rounding), time.Now().Add(briefLife+rounding)
	// No write is sent near the end, where the earlier release can lose the record in mid-command.
	for time.Until(earliest) > briefLife/3 {
		for _, c := range p.inTurn() {
			if p.do(c, "SET $k w XX EX 600; EXPIRE $k 86400; GET $k").Null && time.Now().Before(earliest) {
				p.t.Fatal("the key ended before its max-life")
			}
		}
		time.Sleep(tick)
	}
	time.Sleep(time.Until(latest))
	for _, c := range p.inTurn() {
		c.Want("nil", "GET", p.key)
	}
}
