package survey

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// Redis checks a command in this order: does it exist, may the user run it, is
// its slot here, is the server taking writes, are its arguments valid. So a
// probe can learn all but the last without having any effect, in two ways: with
// an invalid argument, or queued in a transaction that is never executed.
const (
	invalidTTL = "invalid"
	probeWord  = "ttiproxy-check"
)

// writeRefusals are the errors of a server that takes no writes from any user.
var writeRefusals = []string{"READONLY", "NOREPLICAS", "MISCONF", "OOM", "CLUSTERDOWN", "MASTERDOWN", "BUSY"}

// A prober tries on one node what the proxy would send it.
type prober struct {
	*checker
	addr    string
	conn    *endpoint.Conn // nil until a probe needs one
	unwatch func() bool    // stops the context from closing conn
	queuing bool           // probes go into a transaction
	failure error          // the first error that ends the check, after which nothing more is sent
}

// probe checks a node's state and the user's rights there. ownSlot is one that it serves.
func (c *checker) probe(ctx context.Context, n node, ownSlot int) error {
	if n.replica {
		c.report.Writable = false
		c.problem("%s is a replica, so renewals would fail; name the primary", n.addr)
	}
	if n.evicts {
		c.warnOfEviction(n.addr)
	}
	p := prober{checker: c, addr: n.addr}
	defer p.disconnect()
	p.allowed(ctx, "SET", fmt.Sprintf("{%s}%s", slot.AppendTag(nil, ownSlot), probeWord), "", "PX", invalidTTL)
	if !p.allowed(ctx, "COMMAND", "INFO", "GET") {
		c.warning("the user may not run COMMAND, so the keys of module commands will not slide")
	}
	p.probeRules(ctx)
	return p.failure
}

func (c *checker) warnOfEviction(addr string) {
	harm := "a login that it evicts ends early"
	var limited, marked bool
	for i := range c.rules.Len() {
		limited = limited || c.rules.Rule(i).MaxLife > 0
		marked = marked || c.rules.Rule(i).Tombstone > 0
	}
	if limited {
		harm += ", while an evicted record restarts its key's max-life"
	}
	if marked {
		harm += ", and an evicted marker lifts a tombstone"
	}
	c.warning("%s evicts keys when it is full, and %s; see maxmemory-policy", addr, harm)
}

func (p *prober) probeRules(ctx context.Context) {
	var active []*ttipolicy.Rule
	for i := range p.rules.Len() {
		if rule := p.rules.Rule(i); rule.Mode != ttipolicy.Off || scriptedFields(rule) != "" {
			active = append(active, rule)
		}
	}
	for _, rule := range active {
		key := exampleKey(rule.Match, probeWord)
		p.require(ctx, rule, "its keys", []any{"PEXPIRE", key, invalidTTL})
		if p.Cache && rule.Cache && !p.allowed(ctx, "PTTL", key) {
			p.problem("rule %q: cache mode needs PTTL, which the user may not run on its keys", rule.Match)
		}
	}
	if len(active) == 0 {
		return
	}
	// EXEC comes first, while there is nothing to execute.
	if !p.allowed(ctx, "EXEC") || !p.allowed(ctx, "MULTI") {
		p.report.MayRenew = false
		for _, rule := range active {
			p.lacksRights[rule] = true
		}
		p.problem("the user may not run MULTI and EXEC, which keep a write and its TTL together")
		return
	}
	p.disconnect()
	p.queuing = true
	for _, rule := range active {
		if scriptedFields(rule) != "" {
			p.probeRecords(ctx, rule)
		}
	}
}

// scriptedFields names those of a rule's fields that need the records' script, if any do.
func scriptedFields(rule *ttipolicy.Rule) string {
	var names []string
	add := func(set bool, name string) {
		if set {
			names = append(names, name)
		}
	}
	add(rule.Mode == ttipolicy.Auto, "idle=auto")
	add(rule.MaxLife > 0, "max-life")
	add(rule.Tombstone > 0, "tombstone")
	add(rule.DeadlineBelow > 0, "deadline-below")
	return strings.Join(names, " and ")
}

// probeRecords queues what the records' script does.
func (p *prober) probeRecords(ctx context.Context, rule *ttipolicy.Rule) {
	key := exampleKey(rule.Match, probeWord)
	name := string(record.AppendName(nil, []byte(key)))
	p.require(ctx, rule, "its keys and their records (tti:*), so "+scriptedFields(rule)+" cannot work",
		[]any{"EVAL", "return", 2, key, name}, []any{"EVALSHA", "none", 0}, []any{"TIME"},
		[]any{"EXISTS", key}, []any{"PTTL", key}, []any{"PEXPIREAT", key, invalidTTL}, []any{"PERSIST", key},
		[]any{"GET", name}, []any{"SET", name, "", "PX", invalidTTL}, []any{"DEL", name})
	if rule.Reuse && (!p.allowed(ctx, "DUMP", key) || !p.allowed(ctx, "RESTORE", key, invalidTTL, "") || !p.allowed(ctx, "APPEND", name, "")) {
		p.warning("rule %q: the user may not run all of DUMP, RESTORE and APPEND, so under reuse=on only a plain save "+
			"is kept from changing a newer login", rule.Match)
	}
}

// require makes one problem of all the commands that are not allowed.
func (p *prober) require(ctx context.Context, rule *ttipolicy.Rule, on string, commands ...[]any) {
	var refused []string
	for _, command := range commands {
		if !p.allowed(ctx, command...) {
			refused = append(refused, fmt.Sprint(command[0]))
		}
	}
	if refused != nil {
		p.report.MayRenew, p.lacksRights[rule] = false, true
		p.problem("rule %q: the user may not run %s for %s", rule.Match, strings.Join(refused, ", "), on)
	}
}

// allowed sends a command, and reports false if it does not exist or the ACL
// forbids it. It also notes a server that refuses writes.
func (p *prober) allowed(ctx context.Context, command ...any) bool {
	if p.failure == nil && p.conn == nil {
		p.failure = p.connect(ctx)
	}
	if p.failure != nil {
		return true
	}
	err := p.conn.Do(ctx, command...).Err()
	switch {
	case err == nil:
		return true
	case !endpoint.IsReply(err):
		p.failure = fmt.Errorf("%s got no reply: %w", command[0], p.conn.Explain(err))
		return true
	case errorCode(err) == "LOADING":
		p.failure = stillLoading(p.addr)
	case errorCode(err) == "MOVED" && p.endpoint.Topology() != endpoint.Cluster:
		p.failure = notForPlainURL(p.addr)
	case slices.Contains(writeRefusals, errorCode(err)):
		if p.report.Writable {
			p.problem("writes are refused by %v", p.conn.Explain(err))
		}
		p.report.Writable = false
	}
	if errorCode(err) == "READONLY" {
		p.disconnect()
	}
	// A forbidden EXEC has its NOPERM inside an EXECABORT.
	return !strings.Contains(err.Error(), "NOPERM") && !strings.HasPrefix(err.Error(), "ERR unknown")
}

// connect succeeds only once the database is selected and, if probes are to be
// queued, Redis has confirmed the transaction.
func (p *prober) connect(ctx context.Context) (err error) {
	if p.conn, err = p.endpoint.Connect(ctx, p.addr, p.endpoint.Credentials(), p.endpoint.DB()); err != nil {
		return err
	}
	p.unwatch = context.AfterFunc(ctx, p.conn.Close)
	if p.queuing {
		return p.conn.Explain(p.conn.Do(ctx, "MULTI").Err())
	}
	return p.conn.Explain(p.conn.Do(ctx, "HELLO", 2).Err())
}

// disconnect also drops whatever is queued.
func (p *prober) disconnect() {
	if p.conn != nil {
		p.unwatch()
		p.conn.Close()
		p.conn = nil
	}
}

// exampleKey returns a key that the pattern matches, so that an ACL written for
// such keys covers it. Each star becomes filler.
func exampleKey(pattern, filler string) string {
	var key []byte
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '*':
			key = append(key, filler...)
		case c == '\\' && i+1 < len(pattern):
			i++
			key = append(key, pattern[i])
		case c == '[':
			start := i
			for i++; i < len(pattern) && pattern[i] != ']'; i++ {
				if pattern[i] == '\\' {
					i++
				}
			}
			key = append(key, memberOf(pattern[start:min(i+1, len(pattern))]))
		case c == '?':
			key = append(key, 'x')
		default:
			key = append(key, c)
		}
	}
	return string(key)
}

// memberOf returns a byte of a character class, by preference a digit or letter.
func memberOf(class string) byte {
	c := byte('0')
	for tries := 0; tries < 256 && !ttipolicy.Match([]byte(class), []byte{c}); tries++ {
		c++
	}
	return c
}
