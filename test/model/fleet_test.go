package model

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A user is a name in Redis's ACL.
type user string

const (
	full      user = "default"
	noScripts user = "noscripts"
	noRecords user = "norecords"
)

func (u user) restricted() bool { return u != full }

// users has one entry for each connection to a proxy.
var users = [...]user{full, full, noScripts, noRecords}

const (
	proxies = 2
	clients = proxies * len(users)
)

// A client is one of the application's connections.
type client struct {
	*harness.Conn
	id, proxy int
	user      user
}

// clientName is a letter for the proxy, and a number for the connection.
func clientName(id int) string { return fmt.Sprintf("%c%d", 'A'+id/len(users), id%len(users)) }

func (c *client) String() string {
	if c.user.restricted() {
		return clientName(c.id) + " as " + string(c.user)
	}
	return clientName(c.id)
}

// A fleet is the proxies in front of one backend, and their clients.
type fleet struct {
	t       *testing.T
	stack   *harness.Stack
	config  string // the file that all proxies read
	rules   []*rule
	proxies []*harness.Proxy
	admins  []*harness.Conn // by proxy
	clients []*client
	skew    millis                   // by which the clock of the deadlines is ahead of ours
	owners  map[string]*harness.Conn // by hash tag

	logins     bool         // the binary has the rule fields for login stores
	lateWrites [proxies]int // as last counted
}

func startFleet(t *testing.T, b harness.Backend) *fleet {
	f := &fleet{
		t: t, config: filepath.Join(t.TempDir(), "ttiproxy.yaml"), rules: newRules(),
		owners: map[string]*harness.Conn{},
	}
	if f.logins = hasLoginFields(t); f.logins {
		f.rules = append(f.rules, newLoginRules()...)
	}
	f.writeRules()
	args := []string{"--config", f.config}
	if b != harness.BackendStandalone { // a starved Redis must not pass for a dead one
		args = append(args, "--upstream-timeout", harness.Patience.String())
	}
	if b.Mode() == harness.ModeCache {
		args = append(args, "--cache-max-stale", harness.Patience.String())
	}
	f.stack = b.Start(t, args...)

	ownKeys := []string{"~" + companionTag + "*"}
	for _, r := range f.rules {
		ownKeys = append(ownKeys, "~"+r.name+":*")
	}
	for _, node := range f.stack.Nodes {
		c := harness.Connect(t, node.Addr)
		c.Must("ACL", "SETUSER", string(noScripts), "on", ">secret", "~*", "+@all", "-@scripting")
		c.Must(append([]string{"ACL", "SETUSER", string(noRecords), "on", ">secret", "+@all"}, ownKeys...)...)
	}

	f.proxies = []*harness.Proxy{f.stack.Proxy}
	for !f.standalone() && len(f.proxies) < proxies {
		f.proxies = append(f.proxies, f.stack.StartSidecar(t))
	}
	f.admins = make([]*harness.Conn, len(f.proxies))
	for proxy := range f.proxies {
		for i, u := range users {
			if !f.standalone() || !u.restricted() {
				f.clients = append(f.clients, &client{id: proxy*len(users) + i, proxy: proxy, user: u})
			}
		}
		f.connect(proxy)
	}
	return f
}

// hasLoginFields is false only for an earlier release that TTIBIN names.
func hasLoginFields(t *testing.T) bool {
	binary := os.Getenv("TTIBIN")
	if binary == "" {
		return true
	}
	help, err := exec.Command(binary, "--help").CombinedOutput()
	harness.Check(t, err)
	return bytes.Contains(help, []byte("tombstone"))
}

// newLateWrites returns how many a proxy has counted since the last call.
func (f *fleet) newLateWrites(proxy int) int {
	text, _ := f.admins[proxy].Must("INFO", "tti").Field("tti_late_writes")
	total, err := strconv.Atoi(text)
	harness.Check(f.t, err)
	before := f.lateWrites[proxy]
	f.lateWrites[proxy] = total
	return total - before
}

func (f *fleet) standalone() bool { return f.stack.Backend == harness.BackendStandalone }

func (f *fleet) caches() bool { return f.stack.Backend.Mode() == harness.ModeCache }

func (f *fleet) connect(proxy int) {
	addr := f.proxies[proxy].Addr
	if f.admins[proxy] = harness.Connect(f.t, addr); f.standalone() {
		f.measureSkew()
	}
	for _, c := range f.clients {
		if c.proxy != proxy {
			continue
		}
		if c.Conn = harness.Connect(f.t, addr); c.user.restricted() {
			c.Must("AUTH", string(c.user), "secret")
		}
	}
}

// measureSkew is for standalone, which sets its own clock at start, and is off by as long
// as it was held up just then.
func (f *fleet) measureSkew() {
	harness.Eventually(f.t, "a prompt reply to TIME", func() bool {
		var reply harness.Reply
		at := timed(func() { reply = f.admins[0].Must("TIME") })
		var seconds, micros millis
		_, err := fmt.Sscanf(reply.String(), "[%d %d]", &seconds, &micros)
		harness.Check(f.t, err)
		f.skew = seconds*second + micros/1000 - at.from
		return at.from == at.to
	})
}

// deadline returns when a key in c will expire, or zero if there is none.
func (f *fleet) deadline(c *harness.Conn, name string) span {
	switch at := c.Deadline(name); at {
	case -2:
		return span{}
	case -1:
		return never
	default:
		return instant(millis(at) - f.skew)
	}
}

// writeRules renames the file into place, as the proxies also watch it.
func (f *fleet) writeRules() {
	var text strings.Builder
	text.WriteString("rules:\n")
	for _, r := range f.rules {
		text.WriteString("  - " + r.String() + "\n")
	}
	harness.ReplaceFile(f.t, f.config, text.String())
}

// reload hands the rules to every proxy, and returns how many took them.
func (f *fleet) reload() (taken int) {
	f.writeRules()
	for _, admin := range f.admins {
		if !admin.Do("TTI.RELOAD").IsError() {
			taken++
		}
	}
	return taken
}

// owner returns a connection to where the keys with this tag are kept.
func (f *fleet) owner(tag string) *harness.Conn {
	if f.standalone() {
		return f.admins[0]
	}
	if f.owners[tag] == nil {
		f.owners[tag] = f.stack.Direct(f.t, tag)
	}
	return f.owners[tag]
}

// exchange sends commands in one write, and returns their replies.
func (c *client) exchange(commands ...[]string) []harness.Reply {
	var wire strings.Builder
	for _, args := range commands {
		wire.WriteString(harness.Encode(args...))
	}
	c.Write(wire.String())
	replies := make([]harness.Reply, len(commands))
	for i := range replies {
		replies[i] = c.Read()
	}
	return replies
}

// drain waits for a renewal that follows its reply. One may have to ask for the TTL first,
// and so come after the next command too.
func (c *client) drain() {
	c.Must("PING")
	c.Must("PING")
}
