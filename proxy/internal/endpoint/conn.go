package endpoint

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// ErrDenied matches the error for a NOAUTH, WRONGPASS or NOPERM reply.
var ErrDenied = errors.New("access denied")

type deniedError struct{ reply string }

func (d deniedError) Error() string { return d.reply }
func (deniedError) Unwrap() error   { return ErrDenied }

// Refusal returns Redis's reply, without the leading "-", if err is [ErrDenied],
// and otherwise "".
func Refusal(err error) string {
	denied, _ := errors.AsType[deniedError](err)
	return denied.reply
}

// An unsupportedError says that the server does not do what was asked.
type unsupportedError string

func (e unsupportedError) Error() string { return string(e) }

// IsLasting reports whether the same user would get err again, as it would not once an
// outage, a script or the loading of data has ended.
func IsLasting(err error) bool {
	_, unsupported := errors.AsType[unsupportedError](err)
	return unsupported || errors.Is(err, ErrDenied)
}

// A TopologyError says that a server answered, but is not what the URL takes it for.
type TopologyError struct{ Addr, Finding string }

func (e TopologyError) Error() string { return e.Addr + " " + e.Finding }

// silenceLibrary stops go-redis from writing to stderr. It has one logger for
// the whole process.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// A Conn is a go-redis client of exactly one connection, in RESP2. It never
// redials or repeats a command: after an I/O error, close it. A READONLY reply
// ends it too, because go-redis then drops the connection.
type Conn struct {
	*redis.Client
	Addr   string
	socket net.Conn
	tls    bool

	loginHint string
}

// Connect dials a node. The first command logs in and selects db.
func (e *Endpoint) Connect(ctx context.Context, addr string, creds Credentials, db int) (*Conn, error) {
	socket, err := e.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	silenceLibrary()
	var taken atomic.Bool
	client := redis.NewClient(&redis.Options{
		Addr: addr, DB: db, Protocol: 2,
		Username: creds.User, Password: creds.Password, AuthEmptyPassword: creds.User != "",
		Dialer: func(context.Context, string, string) (net.Conn, error) {
			if taken.Swap(true) {
				return nil, io.EOF
			}
			return socket, nil
		},
		// The pool starts redialling in the background after PoolSize failures.
		PoolSize: 8, PipelinePoolSize: -1, DialerRetries: 1, MaxRetries: -1, ConnMaxIdleTime: -1,
		ReadTimeout: e.timeout, ReadBufferSize: 4 << 10, WriteBufferSize: 4 << 10,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	})
	return &Conn{Client: client, Addr: addr, socket: socket, tls: e.tls != nil, loginHint: e.LoginHint(creds)}, nil
}

// Close closes the connection, which also ends a command that is waiting.
func (c *Conn) Close() {
	_ = c.socket.Close()
	_ = c.Client.Close()
}

// Explain turns the error of a command into one that names the node and the
// likely cause, and holds none of the command's arguments.
func (c *Conn) Explain(err error) error {
	if err == nil {
		return nil
	}
	reply, ok := errors.AsType[redis.Error](err)
	if !ok {
		if !c.tls && isHangUp(err) {
			return fmt.Errorf("%s closed the connection (if it speaks TLS, the URL must start with rediss): %w", c.Addr, err)
		}
		return fmt.Errorf("%s: %w", c.Addr, err)
	}
	text, _, _ := strings.Cut(reply.Error(), ", with args beginning")
	switch code, _, _ := strings.Cut(text, " "); {
	case code == "WRONGPASS":
		return fmt.Errorf("%s: %w%s", c.Addr, deniedError{text}, c.loginHint)
	case code == "NOAUTH" || code == "NOPERM":
		return fmt.Errorf("%s: %w", c.Addr, deniedError{text})
	case code == "ERR" && !strings.HasPrefix(text, "ERR max number of clients"):
		return fmt.Errorf("%s: %w", c.Addr, unsupportedError(text))
	}
	return fmt.Errorf("%s: %s", c.Addr, text)
}

func isHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// IsReply reports whether err is a server's answer, not a failure to get one.
func IsReply(err error) bool {
	_, ok := errors.AsType[redis.Error](err)
	return ok
}
