package backend

import (
	"crypto/sha256"
	"crypto/subtle"
)

// ErrProtected is the reply to a client that protected mode turns away.
const ErrProtected = "DENIED ttiproxy is running in protected mode and no password guards it, so it " +
	"accepts only loopback and Unix socket clients. Set requirepass, or turn this off with " +
	"protected-mode no."

// AccessControl is the proxy's own check of its clients.
type AccessControl struct {
	// Protected turns remote clients away unless a password guards the data.
	Protected bool

	locked bool
	digest [sha256.Size]byte
}

// SetPassword sets requirepass; the empty string is none.
func (a *AccessControl) SetPassword(password string) {
	a.locked, a.digest = password != "", sha256.Sum256([]byte(password))
}

// Locked reports whether clients must give the proxy's password.
func (a *AccessControl) Locked() bool { return a.locked }

// Admits checks a user and password. Comparing digests takes the same time
// whatever the guess, and does not give away the password's length.
func (a *AccessControl) Admits(user, password []byte) bool {
	guess := sha256.Sum256(password)
	return (subtle.ConstantTimeCompare(guess[:], a.digest[:]) == 1 || !a.locked) && string(user) == "default"
}
