package relay

import (
	"fmt"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// clientCommand handles CLIENT. A subcommand that it does not know may leave anything
// on its connection, or be about that connection, so it gets the client one for life.
func (s *session) clientCommand(c call) {
	sub, args := c.Args[1], c.Args[2:]
	is := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return resp.Is(sub, name) })
	}
	switch inCluster := s.relay.Pool.Cluster; {
	case is("setname") && len(args) == 1:
		s.setName(c)
	case is("getname") && len(args) == 0:
		s.answer(s.nameReply)
	case is("setinfo") && len(args) == 2:
		s.setInfo(c)
	case is("reply") && len(args) == 1:
		s.setReplies(args[0])
	case is("no-touch") && len(args) == 1:
		s.changeLocally(connstate.ParseNoTouch(args[0]))
	case is("no-touch"):
		s.refuse(backend.ErrArity("client|no-touch"))
	case is("maint_notifications", "capa"): // the server would then name its nodes
		s.refuse(fmt.Sprintf("ERR unknown subcommand '%s'. Try CLIENT HELP.", sub))
	case is("tracking") && len(args) > 0:
		s.setTracking(c)
	case is("caching") && s.state.Tracking.On && inCluster && s.tx == nil:
		s.line.KeepCaching(c.Raw)
		s.line.Reply(okReply)
	case is("caching") && s.state.Tracking.On:
		s.pass(c.Raw, nil)
		s.line.SentCaching()
	case is("pause", "unpause", "unblock"): // a shared connection may be stuck behind the pause
		s.line.Borrow()
		s.pass(c.Raw, nil)
	case is("help", "getname", "getredir", "trackinginfo"):
		s.inspect(c.Raw, nil)
	case is("setname", "setinfo", "reply", "caching"): // an error
		s.unvetted(c)
	case is("info", "list") && inCluster:
		_, local := s.client.Addrs()
		s.line.Pin()
		s.pass(c.Raw, func(reply resp.Reply) resp.Reply { return facade.ClientList(reply, s.state.Protocol, local) })
	default:
		s.line.Pin()
		s.pass(c.Raw, nil)
	}
}

func (s *session) setName(c call) {
	if change, failure := connstate.ParseName(c.Args[2]); failure == "" && s.line.Pinned() {
		s.changeInRedis(c.Raw, change)
	} else {
		s.changeLocally(change, failure)
	}
}

func (s *session) nameReply() []byte {
	if s.state.Name == "" {
		return s.state.Protocol.AppendNull(nil)
	}
	return redcon.AppendBulkString(nil, s.state.Name)
}

// setInfo lets Redis answer, since only some versions know the command. A connection
// that is not the client's for good gets the empty value, which it has already.
func (s *session) setInfo(c call) {
	switch change, failure := connstate.ParseInfo(c.Args[2], c.Args[3]); {
	case failure != "":
		s.unvetted(c)
	case s.line.Pinned():
		s.inspect(c.Raw, s.applied(change))
	default:
		s.inspect(resp.AppendCommand(nil, c.Args[0], c.Args[1], c.Args[2], nil), s.applied(change))
	}
}

// setReplies leaves replies on in Redis and drops them here, so that every
// request still has one.
func (s *session) setReplies(mode []byte) {
	switch change, failure := connstate.ParseReply(mode); {
	case !s.notInTransaction():
	case failure != "":
		s.refuse(failure)
	default:
		s.state.Apply(change)
		s.line.Reply(okReply)
	}
}

func (s *session) setTracking(c call) {
	tracking, failure := connstate.ParseTracking(c.Args[2:], func(int64) bool { return true })
	switch {
	case s.relay.Pool.Cluster && (tracking.Redirect != 0 || tracking.Broadcast):
		s.fail("ERR ttiproxy: REDIRECT and BCAST are not available with a Cluster upstream")
	case failure != "": // unless it has an option of a later Redis
		s.line.Pin()
		s.changeInRedis(c.Raw, connstate.Tracking{On: resp.Is(c.Args[2], "on")}.Change())
	default:
		s.line.Pin()
		s.changeInRedis(c.Raw, tracking.Change())
	}
}
