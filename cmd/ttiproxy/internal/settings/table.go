package settings

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A Kind says how a setting's text is read.
type Kind uint8

// The kinds of setting.
const (
	Plain  Kind = iota // spaces around it and a trailing ; are dropped
	Switch             // yes or no; the flag alone means yes
	List               // can be given several times
	Secret             // taken exactly, never printed, and has a -file form
)

// A Setting is one name, valid as a flag, a variable and a key of the file.
type Setting struct {
	Name        string
	Group       string
	Kind        Kind
	Placeholder string
	Default     string // as the reference shows it; empty is none
	Help        string

	set     func(*Settings, string) error
	literal bool // any text is valid, so quotes around it count
}

// Variable returns the setting's name in the environment.
func (s Setting) Variable() string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(s.Name, "-", "_"))
}

func (s Setting) apply(to *Settings, v value) error {
	for _, text := range v.texts {
		if err := s.set(to, s.clean(text)); err != nil {
			return &Error{v.where, blameReference(err, s.holdsReference(text))}
		}
	}
	return nil
}

// clean returns one value without what people and their tools leave around it.
func (s Setting) clean(text string) string {
	if s.Kind != Secret {
		text = trim(text)
	}
	return s.unquote(text, func(text string) error { return s.set(new(Settings), text) })
}

func trim(text string) string {
	return strings.TrimSpace(strings.TrimRight(strings.TrimSpace(text), ";"))
}

func lookup(name string) (Setting, bool) {
	i := slices.IndexFunc(All(), func(s Setting) bool { return s.Name == name })
	if i < 0 {
		return Setting{}, false
	}
	return All()[i], true
}

// All returns every setting, in the order of the reference.
var All = sync.OnceValue(func() []Setting {
	return slices.Concat(
		group("General", general()),
		group("Clients", clients()),
		group("Upstream", upstream()),
		group("Operations", operations()),
		group("Local memory", engine()),
	)
})

func group(title string, settings []Setting) []Setting {
	for i := range settings {
		settings[i].Group = title
	}
	return settings
}

func general() []Setting {
	return []Setting{
		{
			Name: "config", Placeholder: "FILE", Help: "A YAML file of settings. The server reloads its rules when it changes.",
			set: func(*Settings, string) error { return nil }, // read before the others, by openFile
		},
		{
			Name: "rule", Kind: List, Placeholder: "RULE", set: addRule,
			Help: "A key pattern and its lifetime, as in `session:* idle=30m max-life=12h`. A key gets the first rule that matches it. " +
				"Fields: " + strings.Join(ttipolicy.FieldNames(), ", ") + ". " +
				"Stores: " + strings.Join(ttipolicy.StoreNames(), ", ") + ". Repeatable.",
		},
		{
			Name: "mode", Placeholder: "MODE", Default: "proxy with an upstream, else standalone",
			Help: "`proxy` forwards commands to Redis. `cache` also answers repeated reads from a local cache. " +
				"`standalone` needs no Redis, and loses every key at a restart.",
			set: func(s *Settings, text string) error {
				mode, err := parseChoice(text, "proxy", "cache", "standalone")
				if err == nil {
					s.Proxy.Mode = proxy.Mode(mode)
				}
				return err
			},
		},
		toggle("dry-run", "Forward every command unchanged, and only count what the rules would have done.",
			func(s *Settings) *bool { return &s.Proxy.DryRun }),
	}
}

func clients() []Setting {
	return slices.Concat(
		[]Setting{{
			Name: "listen", Kind: List, Placeholder: "ADDRESS", Default: "127.0.0.1:6380",
			Help: "Where clients connect: `host:port` or `unix:PATH`. Repeatable.",
			set:  addListener(func(s *Settings) *[]string { return &s.Proxy.Listen }),
		}, {
			Name: "listen-no-touch", Kind: List, Placeholder: "ADDRESS",
			Help: "A further address on which reading a key does not renew its TTL, for admin pages, exporters and backups. Repeatable.",
			set:  addListener(func(s *Settings) *[]string { return &s.Proxy.ListenNoTouch }),
		}},
		secret("requirepass", "PASSWORD", "The password that clients must give to the proxy.",
			func(s *Settings) *proxy.Secret { return &s.Proxy.RequirePass }),
		[]Setting{
			toggle("protected-mode", "Refuse clients from other hosts unless a password guards the data.",
				func(s *Settings) *bool { return &s.Proxy.ProtectedMode }),
			count("maxclients", "How many clients may be connected at once.",
				func(s *Settings) *int { return &s.Proxy.MaxClients }),
			size("proto-max-bulk-len", "The largest size of one argument of a command.",
				func(s *Settings) *int64 { return &s.Proxy.ProtoMaxBulkLen }),
			size("max-inflight", "How much memory the requests and replies of all clients may take together. With 0 it follows the container's memory limit.",
				func(s *Settings) *int64 { return &s.Proxy.MaxInFlight }),
			word("tls-cert-file", "FILE", "The proxy's certificate, in PEM. It turns on TLS for every TCP listener.",
				func(s *Settings) *string { return &s.Proxy.TLS.CertFile }),
			word("tls-key-file", "FILE", "The private key of `tls-cert-file`.",
				func(s *Settings) *string { return &s.Proxy.TLS.KeyFile }),
			word("tls-ca-cert-file", "FILE", "The certificate of the authority that signs the certificates of clients.",
				func(s *Settings) *string { return &s.Proxy.TLS.CACertFile }),
			{
				Name: "tls-auth-clients", Placeholder: "WORD", Default: "yes", set: setAuthClients,
				Help: "With `tls-ca-cert-file`, whether clients need a certificate: `yes`, `no` or `optional`.",
			},
		},
	)
}

func upstream() []Setting {
	url := secret("upstream", "URL", "The Redis that holds the data: `host:port`, `redis://`, `rediss://`, `unix://`, "+
		"`redis+sentinel://h1:p,h2:p/NAME` or `redis+cluster://h1:p,h2:p`. Write `rediss` for TLS. `valkey` and `valkeys` work too.",
		func(s *Settings) *proxy.Secret { return &s.Proxy.Upstream.URL })
	url[0].literal = false
	url[0].set = func(s *Settings, text string) error {
		// An unset shell variable must not turn a proxy into a store that forgets.
		if s.Proxy.Upstream.URL.Value = trim(text); s.Proxy.Upstream.URL.Value == "" {
			return errors.New("is empty: give a Redis address, or leave it out to run standalone")
		}
		return nil
	}
	return slices.Concat(
		url,
		[]Setting{user("upstream-user", "The user as whom the proxy logs in to Redis. It replaces the one in the URL.",
			func(s *Settings) *string { return &s.Proxy.Upstream.User })},
		secret("upstream-password", "PASSWORD", "The password with which the proxy logs in to Redis. It replaces the one in the URL.",
			func(s *Settings) *proxy.Secret { return &s.Proxy.Upstream.Password }),
		[]Setting{user("sentinel-user", "The user as whom the proxy logs in to the sentinels.",
			func(s *Settings) *string { return &s.Proxy.Upstream.SentinelUser })},
		secret("sentinel-password", "PASSWORD", "The password with which the proxy logs in to the sentinels.",
			func(s *Settings) *proxy.Secret { return &s.Proxy.Upstream.SentinelPassword }),
		[]Setting{
			duration("upstream-timeout", "How long to wait for Redis's reply to a command that does not block.",
				func(s *Settings) *time.Duration { return &s.Proxy.Upstream.Timeout }),
			duration("cache-max-stale", "In cache mode, how long the local cache goes on answering after Redis has stopped responding.",
				func(s *Settings) *time.Duration { return &s.Proxy.CacheMaxStale }),
			inverse("coalesce-renewals", "Renew a TTL with a short script, which skips the write if another proxy has just renewed it. "+
				"With `no`, a rule whose `idle` is a duration sends `PEXPIRE`.",
				func(s *Settings) *bool { return &s.Proxy.Upstream.AlwaysRenew }),
			word("upstream-tls-ca-cert-file", "FILE", "The certificate of the authority that signs Redis's certificate. It replaces the system's authorities.",
				func(s *Settings) *string { return &s.Proxy.Upstream.CACertFile }),
			word("upstream-tls-cert-file", "FILE", "The client certificate that the proxy shows to Redis.",
				func(s *Settings) *string { return &s.Proxy.Upstream.CertFile }),
			word("upstream-tls-key-file", "FILE", "The private key of `upstream-tls-cert-file`.",
				func(s *Settings) *string { return &s.Proxy.Upstream.KeyFile }),
			word("upstream-tls-server-name", "NAME", "The name to expect in Redis's certificate, if that is not the host in the URL.",
				func(s *Settings) *string { return &s.Proxy.Upstream.ServerName }),
			toggle("upstream-tls-insecure-skip-verify", "Accept any certificate from Redis, even an impostor's.",
				func(s *Settings) *bool { return &s.Proxy.Upstream.InsecureSkipVerify }),
		},
	)
}

func operations() []Setting {
	return []Setting{
		{
			Name: "http", Placeholder: "ADDRESS", Default: "off", set: setHTTP,
			Help: "The `host:port` on which to serve `/metrics`, `/healthz` and `/readyz`.",
		},
		toggle("pprof", "Also serve Go's profiles on the `http` address, under `/debug/pprof/`.",
			func(s *Settings) *bool { return &s.Pprof }),
		count("history-keys", "How many keys' last use and end to remember, for `TTI.WHY` and the histogram of idle times. 0 remembers none.",
			func(s *Settings) *int { return &s.Proxy.HistoryKeys }),
		duration("shutdown-delay", "How long to keep serving after SIGTERM or SIGINT, while `/readyz` already fails.",
			func(s *Settings) *time.Duration { return &s.ShutdownDelay }),
		duration("shutdown-timeout", "How long running commands may take to finish after `shutdown-delay`.",
			func(s *Settings) *time.Duration { return &s.ShutdownTimeout }),
		{
			Name: "log-level", Placeholder: "LEVEL", Default: "info", set: setLogLevel,
			Help: "The least severe messages to log: `debug`, `info`, `warn` or `error`.",
		},
		{
			Name: "log-format", Placeholder: "FORMAT", Default: "auto",
			Help: "`json`, `console` or `auto`, which means `console` on a terminal and `json` elsewhere.",
			set: func(s *Settings, text string) (err error) {
				s.LogFormat, err = parseChoice(text, "auto", "json", "console")
				return err
			},
		},
	}
}

func engine() []Setting {
	return []Setting{
		engineSetting("maxmemory", "SIZE", "How much memory keys and values may take. 0 means no limit."),
		engineSetting("maxmemory-policy", "POLICY", "What to evict at the limit: `noeviction`, `allkeys-lru`, `allkeys-lfu`, "+
			"`allkeys-random`, `volatile-lru`, `volatile-lfu`, `volatile-random` or `volatile-ttl`."),
		engineSetting("maxmemory-samples", "N", "How many keys are compared to choose one to evict."),
		engineSetting("lfu-log-factor", "N", "The LFU policies count each key's uses. A higher factor makes that counter grow more slowly."),
		engineSetting("lfu-decay-time", "MINUTES", "How many minutes a key must go unused for its LFU counter to fall by one. 0 means never."),
		engineSetting("expiry-strategy", "WORD", "How expired keys that nobody asks for are deleted: `sampler`, `timer` or `lazy`."),
		engineSetting("hz", "N", "How many times a second the background work runs."),
		engineSetting("lazyfree-lazy-expire", yesNo, "Free large expired values in the background."),
		engineSetting("lazyfree-lazy-eviction", yesNo, "Free large evicted values in the background."),
		engineSetting("activedefrag", yesNo, "Compact memory in the background."),
		engineSetting("active-defrag-ignore-bytes", "SIZE", "Compact only if at least this much memory is wasted."),
		engineSetting("active-defrag-threshold-lower", "PERCENT", "Compact only if the waste is at least this share of the used memory."),
		engineSetting("active-defrag-cycle-min", "PERCENT", "The share of the time spent compacting when the waste is at that threshold."),
		engineSetting("active-defrag-cycle-max", "PERCENT", "The largest share of the time that compacting may take."),
		word("notify-keyspace-events", "FLAGS", "Which keyspace events to publish in standalone mode, in the letters that Redis uses.",
			func(s *Settings) *string { return &s.Proxy.NotifyKeyspaceEvents }),
	}
}
