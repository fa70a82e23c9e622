package sharing

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	owners    = 16
	pipelines = 120 // for each owner
	databases = 3
)

var (
	users    = []string{"ann", "bob"}
	prefixes = []string{"plain", "s", "life", "lazy"}
)

// Every value names its owner and its database. Clients log in, fail to, change
// database and protocol and are cut off, while the passwords keep going stale.
func TestNobodySeesAnothersReply(t *testing.T) {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("TTI_SEED"), "1"), 10, 64)
	harness.Check(t, err)
	t.Logf("TTI_SEED=%d", seed)
	onServers(t, func(s *site) {
		for _, user := range users {
			s.direct.Must("ACL", "SETUSER", user, "on", ">fickle", "~*", "+@all")
		}
		var running sync.WaitGroup
		all := make([]*owner, owners)
		for i := range all {
			o := &owner{name: "owner" + strconv.Itoa(i), addr: s.Addr, rng: rand.New(rand.NewPCG(seed, uint64(i)))}
			o.storeValues(s.direct)
			all[i] = o
		}
		done := make(chan struct{})
		for _, o := range all {
			running.Go(func() { o.err = o.run() })
		}
		go func() {
			running.Wait()
			close(done)
		}()
		disturb(s.direct, rand.New(rand.NewPCG(seed, owners)), done)

		var checked, failedLogins int
		for _, o := range all {
			harness.Check(s.t, o.err)
			checked, failedLogins = checked+o.checked, failedLogins+o.failedLogins
		}
		if strings.Contains(s.Logs(), "out of step") {
			s.t.Error("only the checkpoints kept the replies apart")
		}
		if checked < owners*pipelines/4 || failedLogins == 0 {
			s.t.Errorf("only %d replies and %d failed logins were seen", checked, failedLogins)
		}
	})
}

// disturb changes passwords and cuts the proxy's connections until done.
func disturb(direct *harness.Conn, rng *rand.Rand, done <-chan struct{}) {
	for round := 1; ; round++ {
		select {
		case <-done:
			return
		default:
		}
		password := []string{"resetpass", ">fickle", ">fickle"}[rng.IntN(3)]
		direct.Must("ACL", "SETUSER", users[rng.IntN(len(users))], password)
		if round%400 == 0 {
			direct.Must("CLIENT", "KILL", "USER", users[rng.IntN(len(users))])
		}
	}
}

// An owner is one client, and what it knows of its connection.
type owner struct {
	name, addr string
	rng        *rand.Rand

	conn *harness.Client
	user string
	db   int

	checked, failedLogins int
	err                   error
}

func (o *owner) key(prefix string) string { return prefix + ":" + o.name }
func (o *owner) value(db int) string      { return fmt.Sprintf("%s in %d", o.name, db) }

func (o *owner) storeValues(direct *harness.Conn) {
	for db := range databases {
		direct.Must("SELECT", strconv.Itoa(db))
		for _, prefix := range prefixes {
			direct.Must("SET", o.key(prefix), o.value(db))
		}
	}
}

// A move is a command, and the judge of a reply to it that is no error.
type move struct {
	command []string
	accept  func(harness.Reply) bool
}

func (o *owner) draw() move {
	key, user := o.key(prefixes[o.rng.IntN(len(prefixes))]), users[o.rng.IntN(len(users))]
	db, protocol := o.rng.IntN(databases), strconv.Itoa(2+o.rng.IntN(2))
	password := []string{"fickle", "fickle", "wrong"}[o.rng.IntN(3)]
	loggedIn := func() bool {
		o.user = user
		return password != "wrong"
	}
	speaks := func(r harness.Reply) bool { return r.Map()["proto"].Text == protocol }
	switch o.rng.IntN(12) {
	case 0, 1:
		return move{[]string{"AUTH", user, password}, func(r harness.Reply) bool { return r.Text == "OK" && loggedIn() }}
	case 2:
		return move{[]string{"HELLO", protocol, "AUTH", user, password}, func(r harness.Reply) bool { return speaks(r) && loggedIn() }}
	case 3:
		return move{[]string{"HELLO", protocol}, speaks}
	case 4:
		return move{[]string{"SELECT", strconv.Itoa(db)}, func(r harness.Reply) bool {
			o.db = db
			return r.Text == "OK"
		}}
	case 5:
		return move{[]string{"ACL", "WHOAMI"}, func(r harness.Reply) bool { return r.Text == o.user }}
	case 6:
		return move{[]string{"APPEND", key, ""}, func(r harness.Reply) bool { return r.Int == int64(len(o.value(o.db))) }}
	}
	return move{[]string{"GET", key}, func(r harness.Reply) bool { return r.Text == o.value(o.db) }}
}

func (o *owner) run() (err error) {
	defer o.hangUp()
	for range pipelines {
		if o.conn == nil {
			if o.conn, err = harness.Dial(o.addr); err != nil {
				return err
			}
			o.user, o.db = "default", 0
		}
		if err := o.pipeline(); err != nil {
			return fmt.Errorf("%s: %w", o.name, err)
		}
	}
	return nil
}

func (o *owner) hangUp() {
	if o.conn != nil {
		o.conn.Close()
		o.conn = nil
	}
}

func (o *owner) pipeline() error {
	moves := make([]move, 1+o.rng.IntN(6))
	var wire strings.Builder
	for i := range moves {
		moves[i] = o.draw()
		wire.WriteString(harness.Encode(moves[i].command...))
	}
	if o.conn.Write(wire.String()) != nil || o.rng.IntN(12) == 0 { // it leaves with replies on their way
		o.hangUp()
		return nil
	}
	for _, m := range moves {
		switch reply, err := o.conn.Read(); {
		case os.IsTimeout(err):
			return fmt.Errorf("%q was never answered", m.command)
		case err != nil:
			o.hangUp()
			return nil
		case reply.HasPrefix("WRONGPASS") && slices.Contains(m.command, "AUTH"):
			o.failedLogins++
		case reply.IsError() || !m.accept(reply):
			return fmt.Errorf("as %s in database %d, %q gave %q", o.user, o.db, m.command, reply)
		default:
			o.checked++
		}
	}
	return nil
}
