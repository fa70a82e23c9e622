package lifetimes

import (
	"fmt"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func (s *scene) wantNoRecord() {
	s.t.Helper()
	s.do("EXISTS $k") // whatever follows the last reply has reached Redis
	if names := s.direct().do("KEYS tti:*:" + s.slot + "*").Strings(); len(names) > 0 {
		s.t.Fatalf("there are records %q", names)
	}
}

// A key with no window needs no record, and one without a TTL would stay for ever.
func testStrayRecords(g *stage) {
	for _, e := range []exchange{
		{"RENAMENX $k $j", "0"},
		{"RENAME $k $k", "OK"},
		{"RENAME $missing $k", "-ERR"},
		{"RENAMENX $k $plain", "0"},
		{"COPY $k $j", "0"},
		{"SET $k w NX EX 600", "nil"},
		{"MSETNX $k w $j w", "0"},
		{"SMOVE $k $j v", "-WRONGTYPE"},
		{"RESTORE $k 600000 $dump", "-BUSYKEY"},
		{"SELECT 1; SET $k v; SELECT 0; MOVE $k 1", "OK; OK; OK; 0"},
		{`EVAL "return redis.call('RENAMENX', KEYS[1], KEYS[2])" 2 $k $j`, "0"},
	} {
		g.everyWay("none after "+e.script, "auto", func(s *scene) {
			s.do("SET $k v; SET $j v; SET $plain v")
			s.want(e.script, e.replies)
			s.wantNoRecord()
			s.want("TTL $k; TTL $j", "-1; -1")
		})
	}
}

func testAdoption(g *stage) {
	upstream := g.stack.Nodes[0].URL()
	if g.stack.Backend.Clustered() {
		upstream = "redis+cluster://" + g.stack.Nodes[0].Addr
	}
	for prefix, idle := range map[string]string{"capped": "1h", "autocapped": "auto"} {
		g.play("max-life counts from the adoption", prefix, func(s *scene) {
			s.direct().do("SET $k v; SET $j v; HSET $i f v")
			rule := s.expand("$*") + " max-life=30m idle=" + idle // spares the keys of other scenes
			adopt, err := harness.ProxyOptions{Args: []string{"adopt", "--apply", "--rate", "0", "--upstream", upstream, "--rule", rule}}.Command()
			harness.Check(s.t, err)
			adopted := timed(func() {
				if out, err := adopt.CombinedOutput(); err != nil {
					s.t.Fatalf("adopt: %v\n%s", err, out)
				}
			})
			time.Sleep(tick)
			for key, uses := range map[string]string{
				"$k": "GET $k; EXPIRE $k 3600", "$j": "SET $j w", "$i": "HSET $i f w; PERSIST $i",
			} {
				s.do(uses)
				s.wantDeadline(key, adopted.shift(maxLife, maxLife), uses)
			}
		})
	}
}

// The keys of a long command share the script's calls, and must end up as if they did not.
func testLongWrites(g *stage) {
	const keys = 1500
	for _, prefix := range []string{"auto", "capped", "lifetomb"} {
		g.everyWay("MSET of many keys", prefix, func(s *scene) {
			old := timed(func() { s.do("SET $k700 v EX 600") })
			script := []string{"MSET"}
			for i := range keys {
				if script = append(script, fmt.Sprint("$k", i), "w"); i%100 == 99 {
					script = append(script, "$plain", "w")
				}
			}
			time.Sleep(tick)
			written := timed(func() { s.act(strings.Join(script, " ")) })
			want := map[string][2]span{ // for the old key, and for the new
				"auto":     {written.shift(short, short+slack)},
				"capped":   {old.shift(maxLife, maxLife), written.shift(maxLife, maxLife)},
				"lifetomb": {written.shift(window, window+slack), written.shift(window, window+slack)},
			}[prefix]
			s.wantDeadline("$k700", want[0], "the MSET")
			for _, key := range []string{"$k0", "$k63", "$k64", "$k701", "$k1499"} {
				if prefix == "auto" {
					s.want("TTL "+key, "-1")
				} else {
					s.wantDeadline(key, want[1], "the MSET")
				}
			}
			s.want("TTL $plain", "-1")
		})
	}
}
