package faults

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	memberUser     = "member"
	memberAnswered = "commands answered for a user whose password changes"
)

// member is a client that logs in, on each new connection, with a password that changes.
// Passwords are numbered; only the current one and, during a change, its neighbour work.
type member struct {
	password atomic.Int64
	calls    []call
}

func passwordText(n int64) string { return fmt.Sprint("password-", n) }

func (m *member) run(ctx context.Context, a *app) {
	defer a.hangUp()
	for ; ctx.Err() == nil; time.Sleep(pace) {
		if a.connected() {
			// A transaction needs a connection of its own, which may have to log in.
			m.calls = append(m.calls, a.pipeline([]string{"ACL", "WHOAMI"}, []string{"MULTI"}, []string{"DISCARD"})...)
			continue
		}
		password := m.password.Load()
		login := a.pipeline([]string{"AUTH", memberUser, passwordText(password)})[0]
		if m.password.Load() == password { // or else it may rightly be refused
			m.calls = append(m.calls, login)
		}
		if !login.known {
			a.hangUp()
		}
	}
}

// judgeMember checks that a client stays who it logged in as, until its connection closes.
func (v *verdict) judgeMember(m *member) {
	for _, c := range m.calls {
		switch {
		case c.reply.HasPrefix("WRONGPASS") || c.reply.HasPrefix("NOAUTH"):
			v.violate(memberUser, c, "gave the right password, yet got %q", c.reply)
		case c.known && c.name == "ACL" && c.reply.Text != memberUser:
			v.violate(memberUser, c, "is taken for %q", c.reply)
		case c.known:
			v.counts.add(memberAnswered, 1)
		}
	}
}

// setMember changes the user on every node, in a way that outlasts a restart.
func (s *scenario) setMember(rules ...string) {
	for _, node := range s.nodes {
		_, err := node.DoAll(append([]string{"ACL", "SETUSER", memberUser}, rules...), []string{"CONFIG", "REWRITE"})
		harness.Check(s.t, err)
	}
}

func changePassword(s *scenario, _ *harness.Node, _ string) {
	password := &s.traffic.member.password
	old, next := passwordText(password.Load()), passwordText(password.Load()+1)
	s.setMember(">" + next)
	password.Add(1)
	s.setMember("<" + old)
	for _, p := range s.sidecars {
		if got := try(p.Addr, "AUTH", memberUser, old); !strings.HasPrefix(got, "-WRONGPASS") {
			s.t.Errorf("a login with the old password got %q", got)
		}
		awaitAnswer(s.t, p.Addr, "OK", "AUTH", memberUser, next)
	}
}
