package standalone

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxTrackedKeys is Redis's default tracking-table-max-keys.
const maxTrackedKeys = 1_000_000

// A tracker knows which clients may hold a copy of which keys. As in Redis, it
// goes by a key's name in any database.
type tracker struct {
	clients  map[int64]*session // those with tracking on, by id
	readers  map[string][]int64 // ids, so that a client that leaves need not be searched for
	prefixes audience           // of BCAST clients
}

func clientTracking(s *session, args [][]byte) error {
	t, text := connstate.ParseTracking(args[2:], func(id int64) bool { return s.srv.sessions[id] != nil })
	if text = cmp.Or(text, t.Conflict(s.conn.Tracking)); text != "" {
		return failure(text)
	}
	if t.On {
		s.startTracking(t)
	} else {
		s.stopTracking()
	}
	return s.ok()
}

func (s *session) startTracking(t connstate.Tracking) {
	s.conn.Apply(t.Change())
	s.excepted = false
	all := &s.srv.tracker
	for _, prefix := range s.conn.Tracking.Prefixes {
		all.prefixes.add(prefix, s)
	}
	if all.clients == nil {
		all.clients, all.readers = make(map[int64]*session), make(map[string][]int64)
	}
	all.clients[s.id] = s
}

func (s *session) stopTracking() {
	if !s.conn.Tracking.On {
		return
	}
	all := &s.srv.tracker
	for _, prefix := range s.conn.Tracking.Prefixes {
		all.prefixes.remove(prefix, s)
	}
	s.conn.Tracking, s.excepted = connstate.Tracking{}, false
	if delete(all.clients, s.id); len(all.clients) == 0 {
		*all = tracker{}
	}
}

func clientCaching(s *session, args [][]byte) error {
	if !s.conn.Tracking.On {
		return failure("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	}
	switch yes, err := parseSwitch(args[2], "yes", "no"); {
	case err != nil:
		return err
	case yes && !s.conn.Tracking.OptIn:
		return failure("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case !yes && !s.conn.Tracking.OptOut:
		return failure("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	s.excepted = true
	return s.ok()
}

func clientGetRedir(s *session, _ [][]byte) error { return s.integer(s.redirect()) }

// redirect returns the id of the client that is told, 0 for this one, or -1 for none.
func (s *session) redirect() int64 {
	if !s.conn.Tracking.On {
		return -1
	}
	return s.conn.Tracking.Redirect
}

// track remembers that the client has read the running command's keys.
func (s *session) track(args [][]byte) {
	t, all := &s.conn.Tracking, &s.srv.tracker
	if t.Broadcast || t.OptIn && !s.excepted || t.OptOut && s.excepted {
		return
	}
	for _, effect := range s.srv.call.effects {
		key := args[effect.Key]
		if ids := all.readers[string(key)]; !slices.Contains(ids, s.id) {
			ids = slices.DeleteFunc(ids, func(id int64) bool { return all.clients[id] == nil })
			all.readers[string(key)] = append(ids, s.id)
		}
	}
	for len(all.readers) > maxTrackedKeys {
		for key := range all.readers { // any one
			s.srv.tellReaders([]byte(key), nil)
			break
		}
	}
}

// invalidate tells the clients that may hold a copy of key to drop it.
func (srv *server) invalidate(key []byte, by *session) {
	srv.tellReaders(key, by)
	for prefix, listeners := range srv.tracker.prefixes {
		if strings.HasPrefix(string(key[:min(len(key), len(prefix))]), prefix) {
			for s := range listeners {
				s.tellChanged(key, by)
			}
		}
	}
}

func (srv *server) tellReaders(key []byte, by *session) {
	for _, id := range srv.tracker.readers[string(key)] {
		if s := srv.tracker.clients[id]; s != nil && !s.conn.Tracking.Broadcast {
			s.tellChanged(key, by)
		}
	}
	delete(srv.tracker.readers, string(key))
}

func (srv *server) invalidateAll() {
	clear(srv.tracker.readers)
	for _, s := range srv.tracker.clients {
		s.tell(resp.Protocol.AppendNull)
	}
}

func (s *session) tellChanged(key []byte, by *session) {
	if s != by || !s.conn.Tracking.NoLoop {
		s.tell(func(_ resp.Protocol, dst []byte) []byte { return redcon.AppendBulk(redcon.AppendArray(dst, 1), key) })
	}
}

// tell sends an invalidation to the client, or to the one that it redirects to.
func (s *session) tell(appendKeys func(resp.Protocol, []byte) []byte) {
	to, redirect := s, s.conn.Tracking.Redirect
	if redirect != 0 {
		to = s.srv.sessions[redirect]
	}
	switch {
	case to == nil && s.conn.Protocol == resp.RESP3:
		s.pushAfterReply(redcon.AppendInt(redcon.AppendBulkString(s.conn.Protocol.AppendPush(nil, 2), "tracking-redir-broken"), redirect))
	case to == nil:
	case to.conn.Protocol == resp.RESP3:
		to.pushAfterReply(appendKeys(to.conn.Protocol, redcon.AppendBulkString(to.conn.Protocol.AppendPush(nil, 2), "invalidate")))
	case redirect != 0 && to.subscribed():
		head := redcon.AppendBulkString(redcon.AppendArray(nil, 3), "message")
		to.pushAfterReply(appendKeys(to.conn.Protocol, redcon.AppendBulkString(head, "__redis__:invalidate")))
	}
}
