package faults

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	tombstone = 20 * time.Second

	racesAtOnce = 16
	lateSaves   = 8 // of each login, spread over some seconds so that faults fall between
	lateValue   = "saved late"

	readsAfterLateSave = "reads of an ended login after a late save"
)

var logoutRules = []string{
	fmt.Sprintf("ended:fixed:* idle=%v slack=%v tombstone=%v", idle, slack, tombstone),
	fmt.Sprintf("ended:reuse:* idle=auto slack=%v max-life=1h tombstone=%v reuse=on", slack, tombstone),
}

// race is a login that one request loads, another ends, and the first goes on saving.
type race struct {
	key    string
	logout call
	saves  []call // after the logout
	reads  []call // one after each of those
	due    time.Time
}

// racers are the clients of some races. The saver and the ender each stay with a sidecar of
// their own. The saver reads no ended login, since reuse=on would then let it write.
type racers struct {
	saver, ender, reader *app
	races                []*race
}

func (rs *racers) run(ctx context.Context, id int) {
	defer rs.saver.hangUp()
	defer rs.ender.hangUp()
	defer rs.reader.hangUp()
	arrive := func() *race {
		n := len(rs.races)
		key := fmt.Sprint("ended:", []string{"fixed:", "reuse:"}[n%2], hashTag(n/2%trafficTags), id, ":", n)
		rs.races = append(rs.races, &race{key: key, due: time.Now().Add(between(rs.reader.rng, 0, slack))})
		return rs.races[n]
	}
	crowd := make([]*race, racesAtOnce)
	for i := range crowd {
		crowd[i] = arrive()
	}
	for ctx.Err() == nil {
		slices.SortFunc(crowd, func(a, b *race) int { return a.due.Compare(b.due) })
		time.Sleep(time.Until(crowd[0].due))
		if over := rs.step(crowd[0]); over {
			crowd[0] = arrive()
		}
	}
}

func (rs *racers) step(r *race) (over bool) {
	save := func(value string) []string {
		return []string{"SET", r.key, value, "PX", fmt.Sprint(idle.Milliseconds())}
	}
	if !r.logout.known {
		rs.saver.pipeline(save(r.key), []string{"GET", r.key})
		if r.logout = rs.ender.pipeline([]string{"DEL", r.key})[0]; !r.ended() {
			return true
		}
	}
	commands := [][]string{save(lateValue)}
	if len(r.saves)%4 == 3 {
		commands = [][]string{{"MULTI"}, save(lateValue), {"EXEC"}}
	}
	r.saves = append(r.saves, rs.saver.pipeline(commands...)[len(commands)-1])
	r.reads = append(r.reads, rs.reader.pipeline([]string{"GET", r.key})...)
	r.due = time.Now().Add(between(rs.reader.rng, 0, idle/3))
	return len(r.saves) == lateSaves
}

// ended reports whether the logout was acknowledged, and found the login. Otherwise it promises nothing.
func (r *race) ended() bool { return r.logout.known && r.logout.reply.Int == 1 }

func (v *verdict) judgeRaces(tr *traffic) {
	for _, rs := range tr.racers {
		for _, r := range rs.races {
			v.judgeRace(r)
		}
	}
}

// judgeRace checks that no ended login returns. A copy from before the logout may be served for
// maxStale, but what was saved late never is.
func (v *verdict) judgeRace(r *race) {
	if !r.ended() {
		return
	}
	if v.mayBeLost(r.logout) { // and its marker with it
		v.counts.add("logouts that a failover may have lost", 1)
		return
	}
	v.counts.add("logouts under a tombstone", 1)
	for n, c := range r.reads {
		if !c.known || c.to.After(r.logout.from.Add(tombstone-rounding)) {
			continue
		}
		if r.saves[n].known {
			v.counts.add(readsAfterLateSave, 1)
		}
		if r.saves[n].known && v.disturbed(call{span: span{r.logout.to, r.saves[n].from}}) {
			v.counts.add(readsAfterLateSave+", with a fault since its logout", 1)
		}
		if stale := c.reply.Text == r.key && c.from.Before(r.logout.to.Add(maxStale)); !c.reply.Null && !stale {
			v.violate(r.key, c, "an ended login has returned as %q, %v after its logout %s", c.reply, c.to.Sub(r.logout.to), v.when(r.logout))
			return
		}
	}
}

func TestTheJudgeSeesAnEndedLoginReturn(t *testing.T) {
	start := time.Now()
	at := func(d time.Duration) span { return span{start.Add(d), start.Add(d)} }
	failover := func(from time.Duration) []episode {
		return []episode{{"failover", losesWrites, span{start.Add(from), start.Add(from + time.Second)}}}
	}
	for _, tc := range []struct {
		name     string
		deleted  int64
		episodes []episode
		after    time.Duration
		value    string
		returned bool
	}{
		{"a miss", 1, nil, time.Second, "", false},
		{"a late save", 1, nil, time.Millisecond, lateValue, true},
		{"a copy within its bound", 1, nil, maxStale / 2, "k", false},
		{"a copy past its bound", 1, nil, 2 * maxStale, "k", true},
		{"a tombstone that has lapsed", 1, nil, tombstone, lateValue, false},
		{"a logout that found nothing", 0, nil, time.Second, lateValue, false},
		{"a logout in a failover", 1, failover(-time.Millisecond), time.Second, lateValue, false},
		{"a logout before a failover", 1, failover(time.Millisecond), time.Second, lateValue, true},
	} {
		v := verdict{episodes: tc.episodes, counts: newTally()}
		v.judgeRace(&race{
			key: "k", logout: call{at(0), "DEL", harness.Reply{Int: tc.deleted}, true}, saves: []call{{}},
			reads: []call{{at(tc.after), "GET", harness.Reply{Text: tc.value, Null: tc.value == ""}, true}},
		})
		if got := strings.Join(v.violations, "; "); (got != "") != tc.returned {
			t.Errorf("%s: got %q, want a violation: %t", tc.name, got, tc.returned)
		}
	}
}
