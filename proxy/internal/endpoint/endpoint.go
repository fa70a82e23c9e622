// Package endpoint knows where the upstream is and how to connect to it: its URL,
// credentials and TLS, and which nodes are the primaries now. It carries no
// client's commands.
package endpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/certs"
	"github.com/ttiproxy/ttiproxy/proxy/internal/secret"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

const defaultTimeout = 5 * time.Second

// Options are the upstream and sentinel settings.
type Options struct {
	URL, URLFile                 string
	User, Password, PasswordFile string // in place of the URL's

	SentinelUser, SentinelPassword, SentinelPasswordFile string

	CACertFile, CertFile, KeyFile, ServerName string
	InsecureSkipVerify                        bool

	Timeout time.Duration // for one connection attempt or reply; 0 is 5 seconds
	Log     *zap.Logger   // nil logs nothing
}

// Credentials are the arguments of AUTH. An empty User is the default one.
type Credentials struct{ User, Password string }

// A Topology is the way in which the upstream's servers are arranged.
type Topology uint8

const (
	// Single is one server.
	Single Topology = iota
	// Sentinel is a primary that sentinels watch and replace.
	Sentinel
	// Cluster is Redis Cluster.
	Cluster
)

func (t Topology) String() string { return [...]string{"single", "sentinel", "cluster"}[t] }

// A Shard is a range of slots, both ends included, and the primary that serves it.
type Shard struct {
	First, Last int
	Addr        string // for [Endpoint.Dial]
}

// An Endpoint is one upstream. Goroutines may share it.
type Endpoint struct {
	target  target
	timeout time.Duration
	tls     *certs.Client // nil without TLS
	log     *zap.Logger

	url, password, sentinelPassword *secret.Source
	user, sentinelUser              string
	urlCredentials                  atomic.Pointer[Credentials]

	discover func(context.Context, Credentials) ([]Shard, error)
	tasks    tasks
	refresh  sync.Mutex
}

// Open checks the options and reads their files. It does not use the network.
func Open(o Options) (*Endpoint, error) {
	e := &Endpoint{
		timeout: cmp.Or(o.Timeout, defaultTimeout), log: cmp.Or(o.Log, zap.NewNop()),
		user: o.User, sentinelUser: o.SentinelUser,
	}
	if err := e.openSecrets(o); err != nil {
		return nil, err
	}
	target, creds, err := parseURL(e.url.Value())
	if err != nil {
		return nil, fmt.Errorf("upstream: %w", err)
	}
	e.target = target
	e.urlCredentials.Store(&creds)
	if target.topology != Sentinel && e.sentinelCredentials() != (Credentials{}) {
		return nil, errors.New("sentinel-user and sentinel-password: need a redis+sentinel:// upstream")
	}
	if target.verification == verifyRequired && o.InsecureSkipVerify {
		return nil, errors.New("upstream-tls-insecure-skip-verify: contradicts the URL, which asks to verify the certificate: keep one of them")
	}
	tlsOptions := certs.ClientOptions{
		CACertFile: o.CACertFile, CertFile: o.CertFile, KeyFile: o.KeyFile,
		ServerName: o.ServerName, InsecureSkipVerify: o.InsecureSkipVerify || target.verification == verifySkipped,
	}
	if target.tls {
		if e.tls, err = certs.NewClient(tlsOptions, e.log); err != nil {
			return nil, err
		}
	} else if tlsOptions != (certs.ClientOptions{}) {
		return nil, errors.New("upstream: the upstream-tls settings need a URL that starts with rediss")
	}
	e.tasks.ctx, e.tasks.cancel = context.WithCancel(context.Background())
	switch target.topology {
	case Single:
		e.discover = func(context.Context, Credentials) ([]Shard, error) { return whole(target.addrs[0]), nil }
	case Sentinel:
		e.discover = newSentinels(e).discover
	case Cluster:
		e.discover = newCluster(e).discover
	}
	return e, nil
}

func (e *Endpoint) openSecrets(o Options) (err error) {
	if e.url, err = secret.Open("upstream", o.URL, o.URLFile); err != nil {
		return err
	}
	if e.password, err = secret.Open("upstream-password", o.Password, o.PasswordFile); err != nil {
		return err
	}
	e.sentinelPassword, err = secret.Open("sentinel-password", o.SentinelPassword, o.SentinelPasswordFile)
	return err
}

func whole(addr string) []Shard { return []Shard{{0, slot.Count - 1, addr}} }

// Topology returns the arrangement that the URL names.
func (e *Endpoint) Topology() Topology { return e.target.topology }

// DB returns the URL's database.
func (e *Endpoint) DB() int { return e.target.db }

// String returns the URL without its credentials.
func (e *Endpoint) String() string { return e.target.String() }

// Credentials returns those that the proxy holds, or the zero value.
func (e *Endpoint) Credentials() Credentials {
	inURL := e.urlCredentials.Load()
	return Credentials{cmp.Or(e.user, inURL.User), cmp.Or(e.password.Value(), inURL.Password)}
}

// LoginHint returns advice to append to the server's refusal of creds, or nothing. Some
// clients take the word in redis://word@host for a password, so it is never repeated.
func (e *Endpoint) LoginHint(creds Credentials) string {
	if creds.Password != "" || creds.User == "" || creds.User != e.urlCredentials.Load().User {
		return ""
	}
	return " (the URL gives a user and no password; if that word is the password, write redis://:PASSWORD@host)"
}

func (e *Endpoint) sentinelCredentials() Credentials {
	return Credentials{e.sentinelUser, e.sentinelPassword.Value()}
}

// Refresh reads the secret files again, and reports whether [Endpoint.Credentials]
// changed. A file that is bad keeps its last good value, and the others still
// apply. Of the URL, only the credentials can change.
func (e *Endpoint) Refresh() (changed bool, err error) {
	e.refresh.Lock()
	defer e.refresh.Unlock()
	before := e.Credentials()
	_, errPassword := e.password.Refresh()
	_, errSentinel := e.sentinelPassword.Refresh()
	errURL := e.refreshURL()
	return e.Credentials() != before, errors.Join(errURL, errPassword, errSentinel)
}

func (e *Endpoint) refreshURL() error {
	if changed, err := e.url.Refresh(); !changed {
		return err
	}
	target, creds, err := parseURL(e.url.Value())
	switch {
	case err != nil:
		return fmt.Errorf("upstream-file: %w", err)
	case target.String() != e.String() || target.verification != e.target.verification:
		return errors.New("upstream-file: a change to more than the credentials needs a restart")
	case (creds == Credentials{}) != (*e.urlCredentials.Load() == Credentials{}):
		// That would change who checks the clients' passwords.
		return errors.New("upstream-file: adding or removing the credentials needs a restart")
	}
	e.urlCredentials.Store(&creds)
	return nil
}

// Discover returns the primaries in slot order; a slot that no node serves is in
// no shard. It logs in to data nodes with creds, and keeps its connections for
// the next call. A dead or paused server delays it only if no other answers,
// and then by at most the timeout.
func (e *Endpoint) Discover(ctx context.Context, creds Credentials) ([]Shard, error) {
	return e.discover(ctx, creds)
}

// Close ends discovery and every [Endpoint.Watch], and waits for their goroutines.
// Connections from Dial and Connect stay the caller's to close.
func (e *Endpoint) Close() { e.tasks.close() }

// tasks are the goroutines that may outlive the call that started them.
type tasks struct {
	ctx     context.Context
	cancel  context.CancelFunc
	mu      sync.Mutex // orders start and close
	running sync.WaitGroup
}

// start runs task in the background, unless the endpoint is closed.
func (t *tasks) start(task func(context.Context)) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.running.Go(func() { task(t.ctx) })
	return true
}

func (t *tasks) close() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.running.Wait()
}

// run runs task and waits for it. Its context ends with ctx or with the endpoint.
func (t *tasks) run(ctx context.Context, task func(context.Context)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	done := make(chan struct{})
	if t.start(func(context.Context) { defer close(done); task(ctx) }) {
		<-done
	}
}
