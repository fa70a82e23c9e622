// Package health probes the server that runs with given settings.
package health

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
	"github.com/ttiproxy/ttiproxy/proxy"
)

const maxAnswer = 1 << 10

// Probe returns nil if the server is alive, which does not depend on Redis, or
// with ready set, if it can serve commands.
func Probe(ctx context.Context, s *settings.Settings, ready bool) error {
	if address, ok := dialable(s.HTTP); ok {
		return probeHTTP(ctx, address, ready)
	}
	// A Unix socket comes first, as it needs no certificate.
	for _, listen := range s.Proxy.Listen {
		if path, ok := strings.CutPrefix(listen, "unix:"); ok {
			return probeRESP(ctx, &s.Proxy, "unix", strings.TrimPrefix(path, "//"), ready)
		}
	}
	for _, listen := range s.Proxy.Listen {
		if address, ok := dialable(listen); ok {
			return probeRESP(ctx, &s.Proxy, "tcp", address, ready)
		}
	}
	return errors.New("the settings name no fixed port: give the server's address with --listen or --http")
}

// dialable turns an address to listen on into one to connect to.
func dialable(listen string) (address string, ok bool) {
	host, port, err := net.SplitHostPort(listen)
	if err != nil || port == "0" {
		return "", false
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1" // Go listens on both families for any wildcard
	}
	return net.JoinHostPort(host, port), true
}

func probeHTTP(ctx context.Context, address string, ready bool) error {
	path := "/healthz"
	if ready {
		path = "/readyz"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+path, nil)
	if err != nil {
		return err
	}
	// A bare transport ignores HTTP_PROXY and follows no redirect.
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return nil
	}
	reason, _ := firstLine(response.Body) // the status says enough without it
	return fmt.Errorf("%s answered %s: %q", path, response.Status, reason)
}

func probeRESP(ctx context.Context, config *proxy.Config, network, address string, ready bool) error {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	deadline, _ := ctx.Deadline()
	if err := conn.SetDeadline(deadline); err != nil {
		return err
	}
	if network == "tcp" && config.TLS.CertFile != "" {
		conn = tls.Client(conn, clientTLS(config.TLS))
	}
	if ready {
		err = probeReady(conn, config.RequirePass)
	} else {
		// The event loop answers QUIT itself, to anybody. Any reply shows that it
		// runs, even one that turns us away.
		_, err = ask(conn, "QUIT")
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" { // a TLS alert
		if ready {
			return errors.New("the server wants a client certificate: give it --http or a Unix socket to be asked on")
		}
		return nil
	}
	return err
}

// clientTLS offers the server its own certificate, in case it asks for one. The
// server's goes unverified: it is made out to a public name, not to the local
// address that we know it by.
func clientTLS(files proxy.TLS) *tls.Config {
	config := &tls.Config{InsecureSkipVerify: true}
	if files.AuthClients == "no" || files.AuthClients == "optional" {
		return config
	}
	if own, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile); err == nil {
		config.Certificates = []tls.Certificate{own}
	}
	return config
}

// probeReady sends a PING through to Redis.
func probeReady(conn net.Conn, secret proxy.Secret) error {
	password, err := secret.Read("requirepass")
	if err != nil {
		return err
	}
	if password != "" {
		if err := expect(conn, []string{"+OK"}, "AUTH", password); err != nil {
			return err
		}
	}
	// NOAUTH and NOPERM are Redis's, so it is there; clients bring their own passwords.
	return expect(conn, []string{"+PONG", "-NOAUTH", "-NOPERM"}, "PING")
}

func expect(conn net.Conn, goodStarts []string, args ...string) error {
	reply, err := ask(conn, args...)
	if start, _, _ := strings.Cut(reply, " "); err == nil && !slices.Contains(goodStarts, start) {
		return fmt.Errorf("%s got %q", args[0], reply)
	}
	return err
}

// ask sends a command whose reply is a status or an error.
func ask(conn net.Conn, args ...string) (string, error) {
	command := redcon.AppendArray(nil, len(args))
	for _, arg := range args {
		command = redcon.AppendBulkString(command, arg)
	}
	// A server that turns us away may close before the write, yet has left its
	// reason. Any other failure shows in the read as well.
	_, _ = conn.Write(command)
	reply, err := firstLine(conn)
	switch {
	case err != nil:
		return "", fmt.Errorf("no reply to %s: %w", args[0], err)
	case !strings.HasPrefix(reply, "+") && !strings.HasPrefix(reply, "-"):
		return "", errors.New("the reply is not in Redis's protocol")
	}
	return reply, nil
}

func firstLine(r io.Reader) (string, error) {
	line, err := bufio.NewReader(io.LimitReader(r, maxAnswer)).ReadString('\n')
	return strings.TrimSpace(line), err
}
