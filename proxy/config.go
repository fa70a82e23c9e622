// Package proxy is the ttiproxy server: it speaks the Redis protocol to clients
// and gives their keys a time to idle, in an upstream Redis or in its own engine.
package proxy

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/secret"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A Mode says where the data lives.
type Mode string

const (
	// ModeProxy forwards every command to the upstream.
	ModeProxy Mode = "proxy"
	// ModeCache also answers hot reads from a local cache.
	ModeCache Mode = "cache"
	// ModeStandalone has no upstream, and persists nothing.
	ModeStandalone Mode = "standalone"
)

// Config describes a server. Start from [DefaultConfig]. The fields are the
// settings of docs/settings.md, and errors call them by those names.
type Config struct {
	Mode     Mode
	Listen   []string // host:port or unix:PATH
	TLS      TLS
	Upstream Upstream

	// ListenNoTouch is further addresses, whose clients are under CLIENT NO-TOUCH ON for good.
	ListenNoTouch []string

	Rules []ttipolicy.Rule
	// DryRun forwards every command unchanged, and only counts what the rules would have done.
	DryRun bool
	// LoadRules gives the rules anew for [Server.Reload] and TTI.RELOAD, which
	// fail if it is nil. Clients wait while TTI.RELOAD calls it.
	LoadRules func() ([]ttipolicy.Rule, error)

	RequirePass     Secret
	ProtectedMode   bool
	MaxClients      int
	ProtoMaxBulkLen int64
	// MaxInFlight bounds the bytes of requests and replies held for all clients together. If it
	// is 0 it follows the runtime's memory limit; see [runtime/debug.SetMemoryLimit].
	MaxInFlight int64

	Engine               keyspace.Config // the standalone store, or the local cache
	NotifyKeyspaceEvents string          // standalone only
	CacheMaxStale        time.Duration
	// HistoryKeys is how many keys are remembered for TTI.WHY and the histogram of idle times.
	HistoryKeys int

	Version string      // for INFO and the metrics
	Logger  *zap.Logger // nil logs nothing
}

// A Secret is a value, or the file that holds it. The file is read again when it
// changes.
type Secret struct{ Value, File string }

// Read returns the secret as a server would take it now. Errors call it setting.
func (s Secret) Read(setting string) (string, error) {
	source, err := secret.Open(setting, s.Value, s.File)
	if err != nil {
		return "", err
	}
	return source.Value(), nil
}

// TLS secures the TCP listeners if CertFile is set. The files are read again
// when they change.
type TLS struct {
	CertFile, KeyFile string
	CACertFile        string // signs the certificates of clients
	AuthClients       string // with a CACertFile: "yes" (also if empty), "no" or "optional"
}

// Upstream says how to reach Redis.
type Upstream struct {
	URL      Secret
	User     string // in place of the URL's
	Password Secret // in place of the URL's
	Timeout  time.Duration
	// AlwaysRenew is coalesce-renewals turned off: a read that is due sends PEXPIRE, not a script.
	AlwaysRenew bool

	SentinelUser     string
	SentinelPassword Secret

	// These apply to a rediss URL.
	CACertFile, CertFile, KeyFile string
	ServerName                    string
	InsecureSkipVerify            bool
}

// DefaultConfig returns the defaults for a mode.
func DefaultConfig(mode Mode) Config {
	c := Config{
		Mode:            mode,
		Listen:          []string{"127.0.0.1:6380"},
		Upstream:        Upstream{Timeout: 5 * time.Second},
		ProtectedMode:   true,
		MaxClients:      10000,
		ProtoMaxBulkLen: 512 << 20,
		Engine:          keyspace.DefaultConfig(),
		CacheMaxStale:   time.Second,
		HistoryKeys:     16384,
	}
	if mode != ModeStandalone {
		c.Engine.MaxMemory, c.Engine.Policy = 64<<20, keyspace.AllKeysLRU
	}
	return c
}

func (c *Config) checkLimits() error {
	hasUpstream := c.Upstream.URL != Secret{}
	switch {
	case c.Mode != ModeProxy && c.Mode != ModeCache && c.Mode != ModeStandalone:
		return fmt.Errorf("mode: %q is not proxy, cache or standalone", c.Mode)
	case c.Mode != ModeStandalone && !hasUpstream:
		return fmt.Errorf("mode: %s needs an upstream", c.Mode)
	case c.Mode == ModeStandalone && hasUpstream:
		return errors.New("mode: standalone takes no upstream")
	case c.DryRun && !hasUpstream:
		return errors.New("dry-run: needs an upstream to forward to")
	case c.HistoryKeys < 0 || c.HistoryKeys > 1_000_000:
		return errors.New("history-keys: must be between 0 and 1000000")
	case len(c.Listen) == 0:
		return errors.New("listen: needs an address")
	case c.Upstream.Timeout <= 0:
		return errors.New("upstream-timeout: must be above zero")
	case c.MaxClients < 1:
		return errors.New("maxclients: must be at least 1")
	case c.ProtoMaxBulkLen < 1<<20 || c.ProtoMaxBulkLen > 1<<40:
		return errors.New("proto-max-bulk-len: must be between 1mb and 1024gb")
	case c.MaxInFlight != 0 && (c.MaxInFlight < leastInFlight || c.MaxInFlight > 1<<40):
		return errors.New("max-inflight: must be 0, or between 8mb and 1024gb")
	case c.CacheMaxStale < 10*time.Millisecond:
		return errors.New("cache-max-stale: must be at least 10ms")
	}
	return checkRules(c.Rules)
}

const leastInFlight, unlimitedInFlight = 8 << 20, 128 << 20

// budget refuses nothing if no limit is known.
func (c *Config) budget() *budget.Budget {
	switch heap := debug.SetMemoryLimit(-1); {
	case c.MaxInFlight != 0:
		return budget.New(int(c.MaxInFlight), true)
	case heap < 1<<40: // the rest is for the clients' own state, and for garbage
		return budget.New(int(max(heap/6*5, leastInFlight)), true)
	}
	return budget.New(unlimitedInFlight, false)
}

// checkRules checks the commands that rules name, which ttipolicy knows nothing of.
func checkRules(rules []ttipolicy.Rule) error {
	for _, rule := range rules {
		for field, names := range map[string][]string{"renew-on": rule.RenewOn, "ignore": rule.Ignore} {
			for _, name := range names {
				if err := checkRuleCommand(field, name); err != nil {
					return fmt.Errorf("rule %q: %s: %s %w", rule.Match, field, strings.ToUpper(name), err)
				}
			}
		}
	}
	return nil
}

func checkRuleCommand(field, name string) error {
	spec := command.Builtin().Lookup([]byte(name))
	switch {
	case spec == nil && strings.Contains(name, "."): // a module's
		return nil
	case spec == nil:
		return errors.New("is not a Redis command")
	case spec.KeyStep() == 0 || spec.Is(command.Channels) || spec.Role == command.Own:
		return errors.New("names no key")
	case field == "ignore" && spec.Is(command.Writes):
		return errors.New("writes, and only reads can be ignored")
	case field == "renew-on" && spec.Is(command.Writes) && name != "getex":
		return errors.New("writes; only commands that inspect a key, such as EXISTS, can be added")
	}
	return nil
}
