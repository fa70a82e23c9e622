// Package certs builds the TLS configuration of both sides from files. Each
// handshake uses what the files hold then, or else what they last held that
// was good, so certificates rotate without a restart.
package certs

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"

	"go.uber.org/zap"
)

// Server returns the configuration of the listeners, or nil if every argument
// is empty. With a caFile, clients must show a certificate unless authClients
// is "no" or "optional". log is told of files that cannot be reloaded.
func Server(certFile, keyFile, caFile, authClients string, log *zap.Logger) (*tls.Config, error) {
	if certFile == "" && keyFile == "" {
		if caFile != "" || authClients != "" {
			return nil, errors.New("tls-ca-cert-file and tls-auth-clients: need tls-cert-file and tls-key-file")
		}
		return nil, nil
	}
	clientAuth, err := parseClientAuth(authClients, caFile != "")
	if err != nil {
		return nil, err
	}
	m, err := load("tls-", certFile, keyFile, caFile, warn(log))
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			return &tls.Config{
				MinVersion:   tls.VersionTLS12,
				Certificates: m.own.current(),
				ClientCAs:    m.authorities.current(),
				ClientAuth:   clientAuth,
			}, nil
		},
	}, nil
}

func parseClientAuth(setting string, hasCA bool) (tls.ClientAuthType, error) {
	switch setting = strings.ToLower(setting); {
	case setting == "no", setting == "" && !hasCA:
		return tls.NoClientCert, nil
	case setting != "" && setting != "yes" && setting != "optional":
		return 0, fmt.Errorf("tls-auth-clients: %q is not yes, no or optional", setting)
	case !hasCA: // crypto/tls would trust every public authority
		return 0, fmt.Errorf("tls-auth-clients: %s needs tls-ca-cert-file", setting)
	case setting == "optional":
		return tls.VerifyClientCertIfGiven, nil
	}
	return tls.RequireAndVerifyClientCert, nil
}

func warn(log *zap.Logger) func(error) {
	return func(err error) { log.Warn("keeping the last good certificates", zap.Error(err)) }
}

// ClientOptions are the upstream-tls settings.
type ClientOptions struct {
	CACertFile         string // empty trusts the system's authorities
	CertFile, KeyFile  string
	ServerName         string // to verify in place of the host that is dialled
	InsecureSkipVerify bool
}

// A Client configures connections to the upstream. Goroutines may share it.
type Client struct {
	options  ClientOptions
	material *material
}

// NewClient reads the files for the first time.
func NewClient(o ClientOptions, log *zap.Logger) (*Client, error) {
	m, err := load("upstream-tls-", o.CertFile, o.KeyFile, o.CACertFile, warn(log))
	if err != nil {
		return nil, err
	}
	return &Client{o, m}, nil
}

// Config returns the configuration for one connection to host.
func (c *Client) Config(host string) *tls.Config {
	config := &tls.Config{
		MinVersion:         tls.VersionTLS12,
		ServerName:         cmp.Or(c.options.ServerName, host),
		RootCAs:            c.material.authorities.current(),
		InsecureSkipVerify: c.options.InsecureSkipVerify,
	}
	if own := c.material.own.current(); own != nil {
		// Show it even if the server names other authorities: its refusal then
		// gives the true cause, not "certificate required".
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own[0], nil }
	}
	return config
}
