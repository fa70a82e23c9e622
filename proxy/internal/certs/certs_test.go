package certs

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// handshake returns the errors of both sides of one connection.
func handshake(t *testing.T, server, client *tls.Config) error {
	t.Helper()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	harness.Check(t, err)
	defer func() { harness.Check(t, listener.Close()) }()
	served := make(chan error, 1)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			err = conn.(*tls.Conn).Handshake()
			_ = conn.Close()
		}
		served <- err
	}()
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: harness.Patience}, "tcp", listener.Addr().String(), client)
	if err == nil {
		_, err = io.ReadAll(conn)
		_ = conn.Close()
	}
	return errors.Join(err, <-served)
}

// wantError checks that err holds want, or is nil if want is empty.
func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

func overwrite(t *testing.T, path, from string) {
	t.Helper()
	content, err := os.ReadFile(from)
	harness.Check(t, err)
	harness.Check(t, os.WriteFile(path, content, 0o600))
}

func TestNoFilesMeansNoTLS(t *testing.T) {
	if config, err := Server("", "", "", "", zap.NewNop()); config != nil || err != nil {
		t.Errorf("got %v, %v", config, err)
	}
}

func TestBadSettings(t *testing.T) {
	ca := harness.NewCA(t)
	own, other := ca.Issue(), ca.Issue()
	key, err := os.ReadFile(own.KeyFile)
	harness.Check(t, err)
	for _, c := range []struct{ cert, key, ca, auth, want string }{
		{own.CertFile, "", "", "", "tls-cert-file and tls-key-file: give both"},
		{"", "", ca.CertFile, "", "need tls-cert-file"},
		{own.CertFile + ".gone", own.KeyFile, "", "", "tls-cert-file: open "},
		{own.CertFile, other.KeyFile, "", "", "private key does not match"},
		{own.CertFile, string(key), "", "", "tls-key-file: must be the path of a file, not its content"},
		{own.CertFile, own.KeyFile, own.KeyFile, "", "tls-ca-cert-file: the file holds no certificate"},
		{own.CertFile, own.KeyFile, "", "yes", "tls-auth-clients: yes needs tls-ca-cert-file"},
		{own.CertFile, own.KeyFile, ca.CertFile, "maybe", `tls-auth-clients: "maybe" is not`},
	} {
		_, err := Server(c.cert, c.key, c.ca, c.auth, zap.NewNop())
		wantError(t, err, c.want)
	}
	_, err = NewClient(ClientOptions{KeyFile: own.KeyFile}, zap.NewNop())
	wantError(t, err, "upstream-tls-cert-file and upstream-tls-key-file: give both")
}

func TestWhichClientsGetIn(t *testing.T) {
	ca := harness.NewCA(t)
	own := ca.Issue()
	const missing, unknown = "didn't provide a certificate", "unknown authority"
	shown := [...]harness.Cert{{}, ca.Issue(), harness.NewCA(t).Issue()}
	for auth, wants := range map[string][len(shown)]string{
		"":         {missing, "", unknown},
		"YES":      {missing, "", unknown},
		"optional": {"", "", unknown},
		"no":       {"", "", ""},
	} {
		server, err := Server(own.CertFile, own.KeyFile, ca.CertFile, auth, zap.NewNop())
		harness.Check(t, err)
		for i, cert := range shown {
			client, err := NewClient(ClientOptions{CACertFile: ca.CertFile, CertFile: cert.CertFile, KeyFile: cert.KeyFile}, zap.NewNop())
			harness.Check(t, err)
			wantError(t, handshake(t, server, client.Config("localhost")), wants[i])
		}
	}
}

func TestWhichServersAreTrusted(t *testing.T) {
	ca := harness.NewCA(t)
	named := ca.Issue("redis.example")
	for _, c := range []struct {
		cert    harness.Cert
		options ClientOptions
		want    string
	}{
		{ca.Issue(), ClientOptions{CACertFile: ca.CertFile}, ""},
		{ca.Issue(), ClientOptions{}, "x509"},
		{named, ClientOptions{CACertFile: ca.CertFile}, "valid for redis.example, not localhost"},
		{named, ClientOptions{CACertFile: ca.CertFile, ServerName: "redis.example"}, ""},
		{named, ClientOptions{InsecureSkipVerify: true}, ""},
		{ca.IssueUntil(time.Now().Add(-time.Minute)), ClientOptions{CACertFile: ca.CertFile}, "expired"},
	} {
		server, err := Server(c.cert.CertFile, c.cert.KeyFile, "", "", zap.NewNop())
		harness.Check(t, err)
		client, err := NewClient(c.options, zap.NewNop())
		harness.Check(t, err)
		wantError(t, handshake(t, server, client.Config("localhost")), c.want)
	}
}

func TestRotation(t *testing.T) {
	oldCA, newCA := harness.NewCA(t), harness.NewCA(t)
	files, next := oldCA.Issue(), newCA.Issue()
	oldClient, newClient := oldCA.ClientConfig(oldCA.Issue()), newCA.ClientConfig(next)
	oldClient.ServerName, newClient.ServerName = "localhost", "localhost"
	core, logs := observer.New(zap.WarnLevel)
	server, err := Server(files.CertFile, files.KeyFile, oldCA.CertFile, "", zap.New(core))
	harness.Check(t, err)
	client, err := NewClient(ClientOptions{CACertFile: oldCA.CertFile, CertFile: files.CertFile, KeyFile: files.KeyFile}, zap.NewNop())
	harness.Check(t, err)

	overwrite(t, files.CertFile, next.CertFile) // and not yet the key
	wantError(t, handshake(t, server, oldClient), "")
	wantError(t, handshake(t, server, client.Config("localhost")), "")
	if logs.Len() != 1 {
		t.Errorf("a half-done rotation was logged %d times, want once", logs.Len())
	}

	overwrite(t, files.KeyFile, next.KeyFile)
	overwrite(t, oldCA.CertFile, newCA.CertFile)
	wantError(t, handshake(t, server, oldClient), "unknown authority")
	wantError(t, handshake(t, server, newClient), "")
	wantError(t, handshake(t, server, client.Config("localhost")), "")

	harness.Check(t, os.Remove(oldCA.CertFile))
	wantError(t, handshake(t, server, client.Config("localhost")), "")
}
