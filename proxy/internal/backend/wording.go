package backend

import (
	"fmt"
	"strings"
)

// Redis's wording, which client libraries match on.
const (
	ErrNoAuth      = "NOAUTH Authentication required."
	ErrWrongPass   = "WRONGPASS invalid username-password pair or user is disabled."
	ErrHelloNoAuth = "NOAUTH HELLO must be called with the client already authenticated, otherwise the " +
		"HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP " +
		"protocol version at the same time"
	ErrNoPassword = "ERR AUTH <password> called without any password configured for the default user. " +
		"Are you sure your configuration is correct?"
	ErrSyntax    = "ERR syntax error"
	ErrNoCluster = "ERR This instance has cluster support disabled"

	ErrNestedMulti  = "ERR MULTI calls can not be nested"
	ErrWatchInMulti = "ERR WATCH inside MULTI is not allowed"
	ErrNotInMulti   = "ERR Command not allowed inside a transaction"
	ErrExecAbort    = "EXECABORT Transaction discarded because of previous errors."
)

// ErrArity returns Redis's error for a wrong number of arguments.
func ErrArity(name string) string {
	return "ERR wrong number of arguments for '" + name + "' command"
}

// ErrExecRefused returns Redis's error for an EXEC that was itself refused.
func ErrExecRefused(reason string) string {
	return "EXECABORT Transaction discarded because of: " + reason
}

// ErrSubscribed returns Redis's error for a command that a RESP2 subscriber may not send.
func ErrSubscribed(name string) string {
	return "ERR Can't execute '" + name + "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
}

// ErrUnknownSetting returns Redis's error for a name that CONFIG SET does not know.
func ErrUnknownSetting(name string) string {
	return "ERR Unknown option or number of arguments for CONFIG SET - '" + name + "'"
}

// ErrBadSetting returns Redis's error for a known setting that CONFIG SET will not change.
func ErrBadSetting(name, reason string) string {
	return "ERR CONFIG SET failed (possibly related to argument '" + name + "') - " + reason
}

// MaxEcho is how much of a client's words most errors repeat.
const MaxEcho = 128

// Echo returns the start of a word as Redis shows it in an error.
func Echo(word []byte, most int) string {
	text, _, _ := strings.Cut(string(word[:min(len(word), most)]), "\x00")
	return text
}

// ErrUnknownCommand returns Redis's error for a command that it does not have.
func ErrUnknownCommand(args [][]byte) string {
	var shown string
	for _, arg := range args[1:] {
		if len(shown) >= MaxEcho {
			break
		}
		shown += "'" + Echo(arg, MaxEcho-len(shown)) + "' "
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", Echo(args[0], MaxEcho), shown)
}

// ErrLateWrite refuses a write under late-write=error.
const ErrLateWrite = "ERR ttiproxy: this key was ended, and its tombstone keeps the write from bringing it back"

// Errors for what the budget has no room for.
const (
	ErrRequestTooLarge     = "ERR ttiproxy: the command is too large for max-inflight, and was not run"
	ErrTransactionTooLarge = "ERR ttiproxy: the transaction is too large for max-inflight"
	ErrReplyTooLarge       = "ERR ttiproxy: the command ran, but max-inflight has no room for its reply"
	ErrNoRoom              = "ERR ttiproxy: max-inflight has had no room for the command, and it was not run"
)
