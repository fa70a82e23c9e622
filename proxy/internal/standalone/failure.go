package standalone

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A failure is the text of an error reply, starting with its code.
type failure string

func (f failure) Error() string { return string(f) }

func failf(format string, args ...any) error { return failure(fmt.Sprintf(format, args...)) }

// Redis's wording.
const (
	errSyntax     failure = backend.ErrSyntax
	errNotInteger failure = "ERR value is not an integer or out of range"
	errNotFloat   failure = "ERR value is not a valid float"
	errOutOfRange failure = "ERR value is out of range"
	errOverflow   failure = "ERR increment or decrement would overflow"
	errDBIndex    failure = "ERR DB index is out of range"
	errSameObject failure = "ERR source and destination objects are the same"
	errTooLong    failure = "ERR string exceeds maximum allowed size (proto-max-bulk-len)"
)

// wording returns the reply for a handler's error, which may be the store's.
func wording(err error) string {
	switch {
	case errors.Is(err, keyspace.ErrWrongType):
		return "WRONGTYPE Operation against a key holding the wrong kind of value"
	case errors.Is(err, keyspace.ErrOOM):
		return "OOM command not allowed when used memory > 'maxmemory'."
	case errors.Is(err, keyspace.ErrTooLong):
		return string(errTooLong)
	case errors.Is(err, keyspace.ErrNoKey):
		return "ERR no such key"
	}
	return err.Error()
}

func (s *session) fail(err error) { s.out = resp.AppendError(s.out, wording(err)) }

func errArity(name string) error { return failure(backend.ErrArity(name)) }

func errNeedsUpstream(name string) error {
	return failf("ERR ttiproxy: '%s' needs an upstream Redis; the standalone cache does not serve it", name)
}

func errUnknownCommand(args [][]byte) error { return failure(backend.ErrUnknownCommand(args)) }

// errSubcommandSyntax is for a known subcommand with words that it does not take.
func errSubcommandSyntax(args [][]byte) error {
	return failf("ERR unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.",
		args[1], strings.ToUpper(string(args[0])))
}
