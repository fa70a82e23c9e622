package backend

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// ErrProtected is the reply to a client that protected mode turns away.
const ErrProtected = "DENIED ttiproxy is running in protected mode and no password guards it, so it " +
	"accepts only loopback and Unix socket clients. Set requirepass, or turn this off with " +
	"protected-mode no."

// A Door is the proxy's own access control.
type Door struct {
	// Protected turns remote clients away unless a password guards the data.
	Protected bool

	locked bool
	digest [sha256.Size]byte
}

// SetPassword sets requirepass; the empty string is none.
func (d *Door) SetPassword(password string) {
	d.locked, d.digest = password != "", sha256.Sum256([]byte(password))
}

// Locked reports whether clients must give the proxy's password.
func (d *Door) Locked() bool { return d.locked }

// Admits checks a user and password. Comparing digests takes the same time
// whatever the guess, and does not give away the password's length.
func (d *Door) Admits(user, password []byte) bool {
	guess := sha256.Sum256(password)
	return (subtle.ConstantTimeCompare(guess[:], d.digest[:]) == 1 || !d.locked) && string(user) == "default"
}

// A Hello is a parsed HELLO command. Its slices point into the command.
type Hello struct {
	Protocol       resp.Protocol // 0 keeps the current one
	Auth           bool
	User, Password []byte
	SetName        bool
	Name           []byte
}

// ParseHello reads HELLO's arguments, or returns Redis's error for them.
func ParseHello(args [][]byte) (h Hello, failure string) {
	if len(args) > 1 {
		version, ok := resp.ParseInt(args[1])
		switch {
		case !ok:
			return h, "ERR Protocol version is not an integer or out of range"
		case version != 2 && version != 3:
			return h, "NOPROTO unsupported protocol version"
		}
		h.Protocol = resp.Protocol(version)
	}
	for i := 2; i < len(args); i++ {
		switch left := len(args) - i - 1; {
		case resp.Is(args[i], "auth") && left >= 2:
			h.Auth, h.User, h.Password = true, args[i+1], args[i+2]
			i += 2
		case resp.Is(args[i], "setname") && left >= 1:
			h.SetName, h.Name = true, args[i+1]
			if i++; !ValidName(h.Name) {
				return h, ErrClientName
			}
		default:
			return h, fmt.Sprintf("ERR Syntax error in HELLO option '%s'", args[i])
		}
	}
	return h, ""
}

// ValidName reports whether Redis accepts name for a client.
func ValidName(name []byte) bool {
	for _, c := range name {
		if c < '!' || c > '~' {
			return false
		}
	}
	return true
}
