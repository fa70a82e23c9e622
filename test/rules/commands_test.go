package rules

import (
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func testCommands(t *testing.T, stack *harness.Stack) {
	for _, protocol := range []string{"2", "3"} {
		play(t, stack, "TTI.INFO in RESP"+protocol, "autocapped", func(s *scene) {
			s.do("HELLO " + protocol)
			born := timed(func() { s.do("SET $k v EX $short") })
			var reply harness.Reply
			asked := timed(func() { reply = s.do("TTI.INFO $k") })
			info := reply.Map()
			left := time.Duration(info["ttl"].Int) * time.Millisecond
			limit := time.UnixMilli(info["deadline"].Int)
			if (reply.Kind == '%') != (protocol == "3") ||
				!strings.HasPrefix(info["rule"].Text, "autocapped:* ") ||
				info["window"].Int != short.Milliseconds() ||
				!asked.shift(left, left).overlaps(born.shift(short, short)) ||
				!born.shift(maxLife, maxLife).overlaps(span{limit, limit}) ||
				info["cached"].Text != "0" {
				s.t.Errorf("got %q", reply.Raw)
			}
		})
	}
	play(t, stack, "TTI.INFO with little to tell", "fixed", func(s *scene) {
		s.want("SET $plain v; TTI.INFO $plain", "[rule nil window nil ttl -1 deadline nil cached 0]")
		info := s.do("TTI.INFO $missing").Map()
		if info["window"].Int != window.Milliseconds() || info["ttl"].Int != -2 || !info["deadline"].Null {
			s.t.Errorf("got %v", info)
		}
	})
	play(t, stack, "TTI.RULES lists the rules in order", "", func(s *scene) {
		listed := s.do("TTI.RULES").Elems
		if want := (len(commonRules) + len(optionRules)) / 2; len(listed) != want {
			s.t.Fatalf("got %d rules, want %d", len(listed), want)
		}
		if !strings.Contains(listed[0].String(), "*_LOCK") || !strings.Contains(listed[1].String(), "fixed:*") {
			s.t.Errorf("got %v", listed)
		}
	})
	play(t, stack, "TTI.HELP names every command", "", func(s *scene) {
		help := s.do("TTI.HELP").String()
		for _, name := range []string{"TTI.INFO", "TTI.RULES", "TTI.PEEK", "TTI.RELOAD", "TTI.CONFIG", "TTI.HELP"} {
			if !strings.Contains(help, name) {
				s.t.Errorf("%s is missing from %s", name, help)
			}
		}
	})
	play(t, stack, "TTI.CONFIG", "", func(s *scene) {
		s.want("TTI.CONFIG SET maxmemory-samples 7; TTI.CONFIG GET maxmemory-samples", "[maxmemory-samples 7]")
		s.want("TTI.CONFIG SET maxmemory-samples many", "-ERR")
		s.want("TTI.CONFIG GET maxmemory-samples", "[maxmemory-samples 7]")
		if stack.Backend != harness.BackendStandalone {
			s.want("CONFIG GET maxmemory-samples", "[maxmemory-samples 5]")
		}
	})
	play(t, stack, "bad calls", "", func(s *scene) {
		for _, script := range []string{"TTI.INFO", "TTI.INFO a b", "TTI.RULES x", "TTI.RELOAD x", "TTI.CONFIG", "TTI.CONFIG SET hz", "TTI.NOSUCH"} {
			s.want(script, "-ERR")
		}
	})
	play(t, stack, "INFO", "eager", func(s *scene) {
		for script, want := range map[string]bool{"INFO": true, "INFO tti": true, "info TTI": true, "INFO server": false} {
			if text := s.do(script).Text; strings.Contains(text, "# TTI\r\n") != want {
				s.t.Errorf("%s: the TTI section's presence is %t", script, !want)
			}
		}
		if mode := s.c.Info("tti_mode"); mode != string(stack.Backend.Mode()) {
			s.t.Errorf("tti_mode is %s", mode)
		}
		if mode := s.c.ServerMode(); mode != "standalone" {
			s.t.Errorf("the server's mode is %s", mode)
		}
		s.do("SET $k v")
		before := s.c.InfoInt("tti_renewals")
		s.do("GET $k; GET $k; EXISTS $k")
		if n := s.c.InfoInt("tti_renewals") - before; n != 2 {
			s.t.Errorf("two reads counted as %d renewals", n)
		}
	})
}

func TestCommandsObeyTheUpstreamACL(t *testing.T) {
	t.Parallel()
	harness.ForEach(t, harness.OneRedisBackends, func(t *testing.T, b harness.Backend) {
		redis := harness.StartRedis(t, "--requirepass", "admin", "--user", "app", "on", ">pw", "~life:mine*", "~tti:*", "+@all", "-@admin")
		proxy := harness.StartProxy(t, b.Mode().Args(redis.URL(), commonRules...)...)
		admin, app := harness.Connect(t, proxy.Addr), harness.Connect(t, proxy.Addr)
		admin.Must("AUTH", "admin")
		admin.Must("MSET", "life:mine", "v", "life:theirs", "secret")

		forbidden := []string{"TTI.INFO life:theirs", "TTI.PEEK GET life:theirs", "TTI.RULES", "TTI.RELOAD", "TTI.CONFIG GET hz", "TTI.CONFIG SET hz 1"}
		for _, command := range append(forbidden, "TTI.HELP", "INFO tti", "CLIENT NO-TOUCH ON") {
			app.Want("-NOAUTH", strings.Fields(command)...)
		}
		app.Must("AUTH", "app", "pw")
		for _, command := range forbidden {
			admin.Do(strings.Fields(command)...) // an answer given to one user must not be kept for the next
			app.Want("-NOPERM", strings.Fields(command)...)
		}
		app.Want("v", "TTI.PEEK", "GET", "life:mine")
		app.Must("TTI.INFO", "life:mine")
	})
}
