package standalone

import (
	"slices"
	"strings"

	"github.com/tidwall/redcon"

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

// tracking is one client's CLIENT TRACKING options.
type tracking struct {
	broadcast, optIn, optOut, noLoop bool

	redirect int64 // the id of the client that is told, or 0
	prefixes []string
	excepted bool // CLIENT CACHING came before this command
}

func (s *session) parseTracking(words [][]byte) (t tracking, err error) {
	for i := 0; i < len(words); i++ {
		switch word, more := words[i], i+1 < len(words); {
		case resp.Is(word, "bcast"):
			t.broadcast = true
		case resp.Is(word, "optin"):
			t.optIn = true
		case resp.Is(word, "optout"):
			t.optOut = true
		case resp.Is(word, "noloop"):
			t.noLoop = true
		case resp.Is(word, "prefix") && more:
			i++
			t.prefixes = append(t.prefixes, string(words[i]))
		case resp.Is(word, "redirect") && more:
			if i++; t.redirect != 0 {
				return t, failure("ERR A client can only redirect to a single other client")
			}
			if t.redirect, err = parseInt(words[i]); err != nil {
				return t, err
			}
			if s.srv.sessions[t.redirect] == nil {
				return t, failure("ERR The client ID you want redirect to does not exist")
			}
		default:
			return t, errSyntax
		}
	}
	return t, nil
}

// check finds options that conflict with each other or with those in force, if any.
func (t *tracking) check(old *tracking) error {
	const mustDisable = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !t.broadcast && len(t.prefixes) > 0:
		return failure("ERR PREFIX option requires BCAST mode to be enabled")
	case old != nil && old.broadcast != t.broadcast:
		return failure("ERR You can't switch BCAST mode on/off" + mustDisable)
	case t.broadcast && (t.optIn || t.optOut):
		return failure("ERR OPTIN and OPTOUT are not compatible with BCAST")
	case t.optIn && t.optOut:
		return failure("ERR You can't specify both OPTIN mode and OPTOUT mode")
	case old != nil && (t.optIn && old.optOut || t.optOut && old.optIn):
		return failure("ERR You can't switch OPTIN/OPTOUT mode" + mustDisable)
	}
	return nil
}

func clientTracking(s *session, args [][]byte) error {
	t, err := s.parseTracking(args[3:])
	if err != nil {
		return err
	}
	on, err := parseSwitch(args[2], "on", "off")
	if err != nil {
		return err
	}
	if !on {
		s.stopTracking()
		return s.ok()
	}
	if err := t.check(s.tracking); err != nil {
		return err
	}
	if t.broadcast && len(t.prefixes) == 0 {
		t.prefixes = []string{""}
	}
	all := &s.srv.tracker
	for _, prefix := range t.prefixes {
		all.prefixes.add(prefix, s)
	}
	if s.tracking != nil {
		t.prefixes = slices.Compact(slices.Sorted(slices.Values(append(t.prefixes, s.tracking.prefixes...))))
	}
	if all.clients == nil {
		all.clients, all.readers = make(map[int64]*session), make(map[string][]int64)
	}
	s.tracking, all.clients[s.id] = &t, s
	return s.ok()
}

func (s *session) stopTracking() {
	if s.tracking == nil {
		return
	}
	all := &s.srv.tracker
	for _, prefix := range s.tracking.prefixes {
		all.prefixes.remove(prefix, s)
	}
	s.tracking = nil
	if delete(all.clients, s.id); len(all.clients) == 0 {
		*all = tracker{}
	}
}

func clientCaching(s *session, args [][]byte) error {
	if s.tracking == nil {
		return failure("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	}
	switch yes, err := parseSwitch(args[2], "yes", "no"); {
	case err != nil:
		return err
	case yes && !s.tracking.optIn:
		return failure("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case !yes && !s.tracking.optOut:
		return failure("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	s.tracking.excepted = true
	return s.ok()
}

func clientGetRedir(s *session, _ [][]byte) error {
	if s.tracking == nil {
		return s.integer(-1)
	}
	return s.integer(s.tracking.redirect)
}

// track remembers that the client has read the running command's keys.
func (s *session) track(args [][]byte) {
	t, all := s.tracking, &s.srv.tracker
	if t.broadcast || t.optIn && !t.excepted || t.optOut && t.excepted {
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
		if s := srv.tracker.clients[id]; s != nil && !s.tracking.broadcast {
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
	if s != by || !s.tracking.noLoop {
		s.tell(func(_ resp.Protocol, dst []byte) []byte { return redcon.AppendBulk(redcon.AppendArray(dst, 1), key) })
	}
}

// tell sends an invalidation to the client, or to the one that it redirects to.
func (s *session) tell(appendKeys func(resp.Protocol, []byte) []byte) {
	to, redirect := s, s.tracking.redirect
	if redirect != 0 {
		to = s.srv.sessions[redirect]
	}
	switch {
	case to == nil && s.proto == resp.RESP3:
		s.pushAfterReply(redcon.AppendInt(redcon.AppendBulkString(s.proto.AppendPush(nil, 2), "tracking-redir-broken"), redirect))
	case to == nil:
	case to.proto == resp.RESP3:
		to.pushAfterReply(appendKeys(to.proto, redcon.AppendBulkString(to.proto.AppendPush(nil, 2), "invalidate")))
	case redirect != 0 && to.subscribed():
		head := redcon.AppendBulkString(redcon.AppendArray(nil, 3), "message")
		to.pushAfterReply(appendKeys(to.proto, redcon.AppendBulkString(head, "__redis__:invalidate")))
	}
}
