package upstream

import (
	"unique"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A User is the credentials with which a connection logs in. The zero User is the proxy
// itself, with whatever credentials it holds, if any.
type User struct {
	handle unique.Handle[endpoint.Credentials]
	// named tells AUTH "" password, for the user whose name is empty, from AUTH password.
	named bool
}

// NewUser returns the same User for the same name, which is nil if none was given, and password.
func NewUser(name, password []byte) User {
	return User{unique.Make(endpoint.Credentials{User: string(name), Password: string(password)}), name != nil}
}

func (p *Pool) credentials(u User) endpoint.Credentials {
	if u == (User{}) {
		return p.endpoint.Credentials()
	}
	return u.handle.Value()
}

// A Purpose says what a connection is for.
type Purpose uint8

const (
	// Shared connections carry the commands of all clients of their profile.
	Shared Purpose = iota
	// Own connections are in a Lease, or wait in the pool for the next.
	Own
	// Tracked connections fill the cache, and hear its invalidations.
	Tracked
	// Spare connections carry reads past a shared one that is stalled by a write.
	Spare
	// OneOff connections carry one message, which must get past whatever holds up the others.
	OneOff

	logins     // checks passwords, so that a shared connection need not stop for that
	pauseProbe // shows whether Redis is pausing writes
	probing    // carries only PING and the check for a password
)

// mixes reports whether several clients' commands can be in flight together.
func (p Purpose) mixes() bool { return p == Shared || p == Tracked || p == Spare }

// A Profile is all the state that messages must agree on to take the same connection.
type Profile struct {
	User     User
	DB       int
	Protocol resp.Protocol
	NoTouch  bool
	Purpose  Purpose
}

// As returns the profile with another purpose.
func (p Profile) As(purpose Purpose) Profile {
	p.Purpose = purpose
	return p
}
