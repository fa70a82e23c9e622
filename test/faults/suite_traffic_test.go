package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	idle     = 2 * time.Second
	slack    = 200 * time.Millisecond
	maxStale = 300 * time.Millisecond

	trafficTags  = 4  // hash tags, each with one log writer and one crowd of users
	usersInCrowd = 40 // logins under way at once
	logDepth     = 3  // writes to a log in one pipeline
)

var trafficRules = []string{
	fmt.Sprintf("fixed:* idle=%v slack=%v", idle, slack),
	fmt.Sprintf("auto:* idle=auto slack=%v", slack),
}

// call is one command as its client saw it.
type call struct {
	span
	name  string
	reply harness.Reply
	known bool // it got a reply that is not an error
}

// login is the whole history of one token, whose value is its key.
type login struct {
	key   string
	calls []call
	due   time.Time
}

// writeLog is a list onto which one client pushes 0, 1, 2 and so on.
type writeLog struct {
	key    string
	pushes []call
}

// traffic records what clients saw. It is judged afterwards, once every episode is known.
type traffic struct {
	crowds   [trafficTags][]*login
	logs     [trafficTags]writeLog
	ledgers  [2]ledger
	racers   [2]racers
	scripter scripter
	feed     feed
	member   member
	apps     []*app
	stop     func()
}

func startTraffic(t *testing.T, addrs []string) *traffic {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	tr := &traffic{stop: func() { cancel(); running.Wait() }}
	t.Cleanup(tr.stop)
	join := func(addrs []string) *app {
		tr.apps = append(tr.apps, newApp(addrs, len(tr.apps)+1))
		return tr.apps[len(tr.apps)-1]
	}
	start := func(addrs []string, run func(context.Context, *app)) {
		a := join(addrs)
		running.Go(func() { run(ctx, a) })
	}
	for tag := range trafficTags {
		start(addrs, func(ctx context.Context, a *app) { tr.crowds[tag] = runCrowd(ctx, a, hashTag(tag)) })
		// Half the logs are ruled, so that their writes travel with a renewal.
		tr.logs[tag].key = []string{"s:log", "log"}[tag%2] + hashTag(tag)
		start(addrs, tr.logs[tag].run)
	}
	for i, name := range []string{"s:ledger", "ledger"} {
		tr.ledgers[i].key = name + hashTag(i)
		start(addrs, tr.ledgers[i].run)
	}
	tr.scripter.key, tr.feed.channel = "s:script"+hashTag(2), "feed"
	start(addrs, tr.feed.publish)
	// These keep state on their connection, so each stays with one sidecar.
	running.Go(func() { tr.feed.listen(ctx, addrs[0]) })
	sides := [2][]string{addrs[:1], addrs[len(addrs)-1:]}
	start(sides[0], tr.scripter.run)
	start(sides[1], tr.member.run)
	for i := range tr.racers {
		tr.racers[i] = racers{saver: join(sides[i]), ender: join(sides[1-i]), reader: join(addrs)}
		running.Go(func() { tr.racers[i].run(ctx, i) })
	}
	return tr
}

// app is a client that picks a sidecar at random, reconnects when that closes the
// connection, and never retries.
type app struct {
	addrs   []string
	conns   []*harness.Client
	rng     *rand.Rand
	refused []call // those that got an error reply
}

func newApp(addrs []string, id int) *app {
	return &app{addrs: addrs, conns: make([]*harness.Client, len(addrs)), rng: rand.New(rand.NewPCG(seed, uint64(id)))}
}

func (a *app) pipeline(commands ...[]string) []call {
	i, sent := a.rng.IntN(len(a.addrs)), time.Now()
	var err error
	if a.conns[i] == nil {
		a.conns[i], err = harness.Dial(a.addrs[i])
	}
	if err == nil {
		var raw strings.Builder
		for _, command := range commands {
			raw.WriteString(harness.Encode(command...))
		}
		err = a.conns[i].Write(raw.String())
	}

	calls := make([]call, len(commands))
	for n := range calls {
		var reply harness.Reply
		if err == nil {
			reply, err = a.conns[i].Read()
		}
		calls[n] = call{span{sent, time.Now()}, commands[n][0], reply, err == nil && !reply.IsError()}
		if reply.IsError() {
			a.refused = append(a.refused, calls[n])
		}
	}
	if err != nil {
		a.hangUp()
	}
	if !calls[0].known {
		time.Sleep(10 * time.Millisecond)
	}
	return calls
}

// connected is for an app with one sidecar.
func (a *app) connected() bool { return a.conns[0] != nil }

func (a *app) hangUp() {
	for i, c := range a.conns {
		if c != nil {
			c.Close()
			a.conns[i] = nil
		}
	}
}

func (l *writeLog) run(ctx context.Context, a *app) {
	defer a.hangUp()
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		var commands [][]string
		for i := range logDepth {
			commands = append(commands, []string{"RPUSH", l.key, strconv.Itoa(len(l.pushes) + i)})
		}
		l.pushes = append(l.pushes, a.pipeline(commands...)...)
	}
}

func runCrowd(ctx context.Context, a *app, tag string) (all []*login) {
	defer a.hangUp()
	arrive := func() *login {
		key := fmt.Sprint([]string{"fixed:", "auto:"}[len(all)%2], tag, len(all))
		all = append(all, &login{key: key, due: time.Now()})
		return all[len(all)-1]
	}
	crowd := make([]*login, usersInCrowd)
	for i := range crowd {
		crowd[i] = arrive()
	}
	for ctx.Err() == nil {
		slices.SortFunc(crowd, func(a, b *login) int { return a.due.Compare(b.due) })
		time.Sleep(time.Until(crowd[0].due))
		if over := crowd[0].step(a); over {
			crowd[0] = arrive()
		}
	}
	return all
}

// step makes the user's next move, and decides when the one after it is due.
func (l *login) step(a *app) (over bool) {
	command := []string{"GET", l.key}
	loggedOut := len(l.calls) > 0 && l.calls[len(l.calls)-1].name == "DEL"
	switch {
	case len(l.calls) == 0:
		command = []string{"SET", l.key, l.key, "PX", strconv.FormatInt(idle.Milliseconds(), 10)}
	case !loggedOut && a.rng.IntN(40) == 0:
		command[0] = "DEL"
	}
	c := a.pipeline(command)[0]
	l.calls = append(l.calls, c)

	switch dice := a.rng.IntN(40); {
	case c.name == "DEL":
		l.due = c.to.Add(maxStale + time.Millisecond)
	case dice == 0: // away just too long
		l.due = c.to.Add(idle + slack + 10*time.Millisecond)
	case dice <= 2: // back just in time
		l.due = c.from.Add(idle - between(a.rng, 20*time.Millisecond, slack))
	default:
		l.due = c.to.Add(between(a.rng, 0, slack/2))
	}
	// A SET or DEL of unknown outcome may still land at any time.
	return loggedOut || c.reply.Null || (!c.known && c.name != "GET")
}
