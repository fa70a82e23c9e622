package proxy

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const secretInterval = time.Second

var errNoFile = errors.New("there is no configuration file to read rules from")

// A ruleSource numbers the calls of Config.LoadRules, so that a slow one cannot undo a later one.
type ruleSource struct {
	load    func() ([]ttipolicy.Rule, error)
	loading sync.Mutex
	loads   uint64
	inForce uint64 // belongs to the loop's goroutine
}

// A reading is the outcome of one call of Config.LoadRules.
type reading struct {
	number uint64
	rules  *ttipolicy.Set
	err    error
}

// Reload calls Config.LoadRules and puts its rules in force. On an error the
// last good rules stay. Either way it logs and counts the outcome, unless there is no LoadRules.
func (s *Server) Reload() error {
	r := s.rules.read()
	result := make(chan error, 1)
	if !s.loop.Post(func() { result <- s.install(r) }) {
		return net.ErrClosed
	}
	return <-result
}

func (s *ruleSource) read() reading {
	if s.load == nil {
		return reading{err: errNoFile}
	}
	s.loading.Lock()
	defer s.loading.Unlock()
	s.loads++
	rules, err := s.load()
	if err == nil {
		err = checkRules(rules)
	}
	return reading{s.loads, ttipolicy.NewSet(rules...), err}
}

func (s *Server) install(r reading) error {
	if errors.Is(r.err, errNoFile) { // no later reload could clear that failure
		return r.err
	}
	stats := &s.env.Stats
	if r.err == nil && r.number > s.rules.inForce && !s.env.DryRun {
		r.err = checkSuccession(s.env.Rules, r.rules)
	}
	if stats.LastReloadFailed = r.err != nil; r.err != nil {
		stats.FailedReloads++
		s.log.Error("reload failed; keeping the last good rules", zap.Error(r.err))
		return r.err
	}
	stats.Reloads++
	if r.number > s.rules.inForce { // else a later reading overtook this one
		s.rules.inForce = r.number
		s.env.SetRules(r.rules)
		s.backend.RulesChanged()
	}
	s.log.Info("reloaded the rules", zap.Int("rules", r.rules.Len()))
	return nil
}

// checkSuccession refuses rules under which keys that are in use would stop sliding.
func checkSuccession(old, next *ttipolicy.Set) error {
	if fixed, auto := next.Strands(old); fixed != nil {
		return fmt.Errorf("rule %q: idle=auto would take over keys from the rule %q; they have no window of their own, "+
			"so they would expire while in use until the application states their TTL again; restart the proxy to accept that",
			auto.Match, fixed.String())
	}
	return nil
}

// refreshSecrets follows the rotation of secret files.
func (s *Server) refreshSecrets() {
	report := func(what string, changed bool, err error) {
		if err != nil {
			s.noisy.Warn("cannot read a secret file; keeping its last value", zap.Error(err))
		} else if changed {
			s.log.Info("read a rotated secret", zap.String("secret", what))
		}
	}
	changed, err := s.password.Refresh()
	if changed {
		s.loop.Post(func() { s.env.Access.SetPassword(s.password.Value()) })
	}
	report("requirepass", changed, err)
	if s.upstream != nil {
		changed, err = s.upstream.Refresh()
		report("upstream", changed, err)
	}
}
