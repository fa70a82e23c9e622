package standalone

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// redisVersion is the Redis whose replies these are. Clients choose commands by it.
const redisVersion = "7.0.15"

var defaultUser = []byte("default")

func ping(s *session, args [][]byte) error {
	switch {
	case len(args) > 2:
		return errArity("ping")
	case s.onlyListens():
		s.beginArray(2)
		if s.addString("pong"); len(args) == 1 {
			return s.bulk(nil)
		}
	case len(args) == 1:
		return s.status("PONG")
	}
	return s.bulk(args[1])
}

func echoBack(s *session, args [][]byte) error { return s.bulk(args[1]) }

func auth(s *session, args [][]byte) error {
	user := defaultUser
	switch {
	case len(args) > 3:
		return errSyntax
	case len(args) == 3:
		user = args[1]
	case !s.srv.env.Access.Locked():
		return failure(backend.ErrNoPassword)
	}
	if err := s.logIn(user, args[len(args)-1]); err != nil {
		return err
	}
	return s.ok()
}

func (s *session) logIn(user, password []byte) error {
	if !s.srv.env.Access.Admits(user, password) {
		return failure(backend.ErrWrongPass)
	}
	s.loggedIn = true
	return nil
}

func hello(s *session, args [][]byte) error {
	h, text := connstate.ParseHello(args)
	if text != "" {
		return failure(text)
	}
	if h.Auth {
		if err := s.logIn(h.User, h.Password); err != nil {
			return err
		}
	}
	if !s.Authenticated() {
		return failure(backend.ErrHelloNoAuth)
	}
	s.conn.Apply(h.Change())
	s.beginMap(7)
	s.addStrings("server", "redis", "version", redisVersion, "proto")
	s.addInt(int(s.conn.Protocol))
	s.addString("id")
	s.addInt(int(s.id))
	s.addStrings("mode", "standalone", "role", "master", "modules")
	return s.bulks(nil)
}

func (s *session) addStrings(texts ...string) {
	for _, text := range texts {
		s.addString(text)
	}
}

func selectDB(s *session, args [][]byte) error {
	db, err := parseDB(args[1])
	if err != nil {
		return err
	}
	s.use(db)
	return s.ok()
}

func reset(s *session, _ [][]byte) error {
	s.detach()
	s.conn.Reset(0)
	s.use(0)
	s.loggedIn = false
	return s.status("RESET")
}

func quit(s *session, _ [][]byte) error {
	s.quitting = true
	return s.ok()
}

func tellTime(s *session, _ [][]byte) error {
	now := s.srv.wall.toWall(s.now)
	s.beginArray(2)
	s.out = resp.AppendBulkInt(resp.AppendBulkInt(s.out, now/1000), now%1000*1000)
	return nil
}
