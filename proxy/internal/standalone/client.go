package standalone

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A clientClass is a type of client, as CLIENT LIST and the output limits name it.
type clientClass uint8

const (
	normalClient clientClass = iota
	replicaClient
	pubsubClient
	masterClient
)

var classNames = [...]string{"normal", "slave", "pubsub", "master"}

func parseClass(name string) (clientClass, bool) {
	if strings.EqualFold(name, "replica") {
		return replicaClient, true
	}
	i := slices.Index(classNames[:], strings.ToLower(name))
	return clientClass(i), i >= 0
}

func (s *session) class() clientClass {
	if s.subscribed() {
		return pubsubClient
	}
	return normalClient
}

// parseSwitch reads a word that must be one of two.
func parseSwitch(word []byte, yes, no string) (bool, error) {
	if !resp.Is(word, yes) && !resp.Is(word, no) {
		return false, errSyntax
	}
	return resp.Is(word, yes), nil
}

func clientID(s *session, _ [][]byte) error { return s.integer(s.id) }

func clientGetName(s *session, _ [][]byte) error {
	return s.bulkOrNull([]byte(s.conn.Name), s.conn.Name != "")
}

func clientSetName(s *session, args [][]byte) error { return s.apply(connstate.ParseName(args[2])) }

func clientSetInfo(s *session, args [][]byte) error {
	return s.apply(connstate.ParseInfo(args[2], args[3]))
}

func clientNoTouch(s *session, args [][]byte) error { return s.apply(connstate.ParseNoTouch(args[2])) }

func clientReply(s *session, args [][]byte) error { return s.apply(connstate.ParseReply(args[2])) }

func clientInfo(s *session, _ [][]byte) error { return s.text(s.describe(nil, s.now)) }

// describe adds the session's line of CLIENT LIST.
func (s *session) describe(dst []byte, now int64) []byte {
	var flags string
	for i, set := range [...]bool{s.subscribed(), s.tx.open, s.conn.Tracking.On, s.tx.spoiled, s.conn.NoTouch} {
		if set {
			flags += "PxtdT"[i : i+1]
		}
	}
	if flags == "" {
		flags = "N"
	}
	queued, last := -1, "NULL"
	if s.tx.open {
		queued = len(s.tx.queue)
	}
	if s.last != nil {
		last = s.last.spec.Name
	}
	remote, local := s.client.Addrs()
	return fmt.Appendf(dst, "id=%d addr=%s laddr=%s name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d "+
		"multi=%d omem=%d cmd=%s user=default redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		s.id, remote, local, s.conn.Name, (now-s.opened)/1000, (now-s.now)/1000, flags, s.conn.DB,
		len(s.topics[channel]), len(s.topics[pattern]), len(s.topics[shard]),
		queued, s.client.Buffered(), last, s.redirect(), s.conn.Protocol, s.conn.LibName, s.conn.LibVersion)
}

// A clientFilter picks clients. Its zero value picks all.
type clientFilter struct {
	id            int64
	remote, local []byte
	classed       bool
	class         clientClass
	except        *session
}

func (f *clientFilter) setClass(word []byte) error {
	if f.class, f.classed = parseClass(string(word)); !f.classed {
		return failf("ERR Unknown client type '%s'", word)
	}
	return nil
}

// pick returns the clients that f picks, the oldest first.
func (srv *server) pick(f clientFilter) (picked []*session) {
	for _, id := range slices.Sorted(maps.Keys(srv.sessions)) {
		s := srv.sessions[id]
		remote, local := s.client.Addrs()
		if s != f.except && (f.id == 0 || f.id == id) && (!f.classed || f.class == s.class()) &&
			(f.remote == nil || string(f.remote) == remote) && (f.local == nil || string(f.local) == local) {
			picked = append(picked, s)
		}
	}
	return picked
}

func clientList(s *session, args [][]byte) error {
	var listed []*session
	switch {
	case len(args) == 2:
		listed = s.srv.pick(clientFilter{})
	case len(args) == 4 && resp.Is(args[2], "type"):
		var f clientFilter
		if err := f.setClass(args[3]); err != nil {
			return err
		}
		listed = s.srv.pick(f)
	case len(args) > 3 && resp.Is(args[2], "id"):
		seen := make(map[int64]bool) // so that repeating an id cannot multiply a long name
		for _, word := range args[3:] {
			id, ok := resp.ParseInt(word)
			if !ok {
				return failure("ERR Invalid client ID")
			}
			if other := s.srv.sessions[id]; other != nil && !seen[id] {
				listed, seen[id] = append(listed, other), true
			}
		}
	default:
		return errSyntax
	}
	var text []byte
	for _, other := range listed {
		text = other.describe(text, s.now)
	}
	return s.text(text)
}

func (s *session) parseKillFilter(words [][]byte) (f clientFilter, err error) {
	for f.except = s; len(words) > 0 && err == nil; words = words[2:] {
		if len(words) == 1 {
			return f, errSyntax
		}
		switch option, value := words[0], words[1]; {
		case resp.Is(option, "id"):
			f.id, err = parseAtLeast(value, 1, "ERR client-id should be greater than 0")
		case resp.Is(option, "type"):
			err = f.setClass(value)
		case resp.Is(option, "addr"):
			f.remote = append([]byte{}, value...)
		case resp.Is(option, "laddr"):
			f.local = append([]byte{}, value...)
		case resp.Is(option, "user") && string(value) != string(defaultUser):
			err = failf("ERR No such user '%s'", value)
		case resp.Is(option, "user"):
		case resp.Is(option, "skipme") && resp.Is(value, "yes"):
			f.except = s
		case resp.Is(option, "skipme") && resp.Is(value, "no"):
			f.except = nil
		default:
			err = errSyntax
		}
	}
	return f, err
}

func clientKill(s *session, args [][]byte) error {
	if len(args) == 3 {
		if s.kill(clientFilter{remote: append([]byte{}, args[2]...)}) == 0 {
			return failure("ERR No such client")
		}
		return s.ok()
	}
	f, err := s.parseKillFilter(args[2:])
	if err != nil {
		return err
	}
	return s.count(s.kill(f))
}

func (s *session) kill(f clientFilter) int {
	victims := s.srv.pick(f)
	for _, victim := range victims {
		if victim == s {
			s.quitting = true
		} else {
			victim.abort()
		}
	}
	return len(victims)
}
