package proxy

import (
	"crypto/tls"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/certs"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/secret"
	"github.com/ttiproxy/ttiproxy/proxy/internal/standalone"
)

// ErrConfig is in every error that a bad Config causes.
var ErrConfig = errors.New("bad configuration")

type configError struct{ error }

func (e configError) Is(target error) bool { return target == ErrConfig }
func (e configError) Unwrap() error        { return e.error }

// parts is what a Config's files and URLs yield.
type parts struct {
	password *secret.Source
	secure   *tls.Config        // nil without TLS
	upstream *endpoint.Endpoint // nil in standalone mode
}

// Validate checks c and reads the files that it names. It uses no network.
func (c Config) Validate() error {
	p, err := c.load(zap.NewNop())
	p.close()
	return err
}

func (c Config) load(log *zap.Logger) (p parts, err error) {
	defer func() {
		if err != nil {
			err = configError{err}
		}
	}()
	if err := c.checkLimits(); err != nil {
		return p, err
	}
	for _, address := range c.Listen {
		if _, _, err := parseListen(address); err != nil {
			return p, fmt.Errorf("listen: %w", err)
		}
	}
	for _, address := range c.ListenNoTouch {
		if _, _, err := parseListen(address); err != nil {
			return p, fmt.Errorf("listen-no-touch: %w", err)
		}
	}
	if err := standalone.CheckEvents(c.NotifyKeyspaceEvents); err != nil {
		return p, fmt.Errorf("notify-keyspace-events: %w", err)
	}
	if p.password, err = secret.Open("requirepass", c.RequirePass.Value, c.RequirePass.File); err != nil {
		return p, err
	}
	if p.secure, err = certs.Server(c.TLS.CertFile, c.TLS.KeyFile, c.TLS.CACertFile, c.TLS.AuthClients, log); err != nil {
		return p, err
	}
	if c.Mode != ModeStandalone {
		p.upstream, err = c.Upstream.open(log)
	}
	return p, err
}

func (p parts) close() {
	if p.upstream != nil {
		p.upstream.Close()
	}
}

func (u Upstream) open(log *zap.Logger) (*endpoint.Endpoint, error) {
	return endpoint.Open(endpoint.Options{
		URL: u.URL.Value, URLFile: u.URL.File,
		User: u.User, Password: u.Password.Value, PasswordFile: u.Password.File,
		SentinelUser: u.SentinelUser, SentinelPassword: u.SentinelPassword.Value, SentinelPasswordFile: u.SentinelPassword.File,
		CACertFile: u.CACertFile, CertFile: u.CertFile, KeyFile: u.KeyFile,
		ServerName: u.ServerName, InsecureSkipVerify: u.InsecureSkipVerify,
		Timeout: u.Timeout, Log: log,
	})
}

func holdsCredentials(e *endpoint.Endpoint) bool { return e.Credentials() != endpoint.Credentials{} }
