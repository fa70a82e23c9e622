package endpoint

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

// dial connects to the first primary, and checks that it answers.
func dial(t *testing.T, e *Endpoint) net.Conn {
	t.Helper()
	conn, err := e.Dial(t.Context(), discover(t, e)[0].Addr)
	harness.Check(t, err)
	client := harness.NewClient(conn)
	t.Cleanup(client.Close)
	if reply, err := client.Do("PING"); err != nil || reply.Text != "PONG" {
		t.Fatalf("PING gave %v, %v", reply, err)
	}
	return conn
}

func TestDialGivesPlainConnections(t *testing.T) {
	dir, err := os.MkdirTemp("", "") // the test's own has too long a name for a socket
	harness.Check(t, err)
	t.Cleanup(func() { harness.Check(t, os.RemoveAll(dir)) })
	socket := filepath.Join(dir, "redis.sock")
	redis := harness.StartRedis(t, "--unixsocket", socket)
	harness.Connect(t, redis.Addr).Must("PING")
	if conn, ok := dial(t, open(t, Options{URL: redis.URL()})).(*net.TCPConn); !ok {
		t.Errorf("TCP gave a %T", conn)
	}
	if conn, ok := dial(t, open(t, Options{URL: "unix://" + socket})).(*net.UnixConn); !ok {
		t.Errorf("a socket gave a %T", conn)
	}
}

func TestDialTLS(t *testing.T) {
	ca := harness.NewCA(t)
	cert := ca.Issue("redis.example")
	redis := harness.StartRedisWith(t, harness.RedisOptions{TLS: true, Args: []string{
		"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile, "--tls-ca-cert-file", ca.CertFile,
	}})
	url := "rediss://" + redis.Addr
	good := Options{URL: url, CACertFile: ca.CertFile, ServerName: "redis.example", CertFile: cert.CertFile, KeyFile: cert.KeyFile}
	if conn, ok := dial(t, open(t, good)).(*tls.Conn); !ok {
		t.Errorf("TLS gave a %T", conn)
	}
	for want, o := range map[string]Options{
		"see upstream-tls-ca-cert-file":  {URL: url, CACertFile: harness.NewCA(t).CertFile, ServerName: "redis.example"},
		"see upstream-tls-server-name":   {URL: url, CACertFile: ca.CertFile},
		"the URL must start with rediss": {URL: "redis://" + redis.Addr},
	} {
		_, err := open(t, o).Commands(t.Context(), redis.Addr, Credentials{})
		wantError(t, err, want)
	}
	plain := harness.StartRedis(t)
	plain.Pause() // or it might take a byte of the handshake for the end of a command
	_, err := open(t, Options{URL: "rediss://" + plain.Addr, Timeout: time.Second}).Dial(t.Context(), plain.Addr)
	wantError(t, err, "does that port speak TLS?")
}

func TestCommands(t *testing.T) {
	redis := harness.StartRedis(t, "--requirepass", "hunter2", "--user", "open", "on", "nopass", "+@all", "--user", "meek", "on", "nopass")
	e := open(t, Options{URL: redis.URL()})
	for creds, want := range map[Credentials]string{{}: "NOAUTH", {"", "hunter3"}: "WRONGPASS", {"meek", ""}: "NOPERM"} {
		_, err := e.Commands(t.Context(), redis.Addr, creds)
		if wantError(t, err, want); !errors.Is(err, ErrDenied) || !strings.HasPrefix(Refusal(err), want+" ") {
			t.Errorf("%+v: %v has the refusal %q", creds, err, Refusal(err))
		}
	}

	admin := harness.Connect(t, redis.Addr)
	admin.Must("AUTH", "hunter2")
	admin.Must("CONFIG", "RESETSTAT")
	described, err := e.Commands(t.Context(), redis.Addr, Credentials{User: "open"})
	harness.Check(t, err)
	// One connection, which sent HELLO and COMMAND and nothing needless.
	if n := admin.InfoInt("total_commands_processed"); n != 3 || admin.InfoInt("total_error_replies") != 0 {
		t.Errorf("Redis was sent more than it needs:\n%s", admin.Must("INFO", "commandstats", "errorstats").Text)
	}
	if want := admin.Must("COMMAND", "COUNT").Int; int64(len(described)) != want {
		t.Errorf("got %d commands, want %d", len(described), want)
	}
	want := command.Description{Name: "mset", Arity: -3, Flags: []string{"write", "denyoom"}, FirstKey: 1, LastKey: -1, Step: 2}
	if !slices.ContainsFunc(described, func(d command.Description) bool {
		d.Tips, d.KeySpecs = nil, nil // they depend on the version
		return reflect.DeepEqual(d, want)
	}) {
		t.Errorf("no entry %+v", want)
	}
}

func TestCommandsEndsWithItsContext(t *testing.T) {
	redis := harness.StartRedis(t)
	redis.Pause()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := open(t, Options{URL: redis.URL()}).Commands(ctx, redis.Addr, Credentials{})
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestUnknownAuthDoesNotEchoThePassword(t *testing.T) {
	redis := harness.StartRedis(t, "--rename-command", "hello", "", "--rename-command", "auth", "")
	_, err := open(t, Options{URL: redis.URL()}).Commands(t.Context(), redis.Addr, Credentials{"", "hunter2"})
	wantError(t, err, "unknown command")
}
