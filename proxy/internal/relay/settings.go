package relay

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// settings is the connection state that is kept here and not on a link.
type settings struct {
	name                string
	libName, libVersion []byte // CLIENT SETINFO commands, for a pinned link
	noTouch             bool

	repliesOff, skipNext bool
	muted                bool // for the command being handled

	tracking, noLoop bool
	trackingOn       []byte // in a Cluster, the command for the links to further nodes
	prefix           []byte // in a Cluster, a CLIENT CACHING for the next command's node
}

// change makes a request of a command that moves the client to another lane. A shared link of
// that lane is in that state already, so there it changes nothing for others.
func (s *session) change(frame []byte, next lane, then func(resp.Reply) resp.Reply) *request {
	r := s.forward(frame)
	if r.hold = true; !s.private {
		r.lane, r.pure = next, true
	}
	r.finish = func(reply resp.Reply) resp.Reply {
		if reply.IsError() {
			return reply
		}
		if next != s.lane {
			s.keepOnlyLast()
			s.moveTo(next)
		}
		if then != nil {
			return then(reply)
		}
		return reply
	}
	return r
}

func (s *session) moveTo(next lane) {
	s.lane = next
	for _, l := range s.owned {
		l.lane = next.as(private)
	}
}

func (s *session) selectDB(c call) {
	db, ok := resp.ParseInt(c.Args[1])
	next := s.lane
	next.db = int(db)
	switch failure := cluster.OtherDatabase(c.spec, c.Args, nil); {
	case s.relay.cluster && failure != "":
		s.fail(failure)
	case !ok || db < 0 || db > math.MaxInt32:
		s.unvetted(c)
	case s.relay.cluster: // it stays in 0
		s.submit(s.forward(c.Raw))
	case s.tx == nil:
		s.submit(s.change(c.Raw, next, nil))
	default:
		s.queueSelect(c, next)
	}
}

// queueSelect first tries the SELECT on a shared link: the rules for the commands
// after it depend on whether it will succeed.
func (s *session) queueSelect(c call, next lane) {
	tx, trial := s.tx, s.relay.newRequest(next)
	trial.add(c.Raw, stepReply)
	trial.pure, trial.hold, trial.mute = true, true, true
	trial.finish = func(reply resp.Reply) resp.Reply {
		if !reply.IsError() {
			tx.db = next.db
		}
		tx.doomed = tx.doomed || isOwnError(reply)
		return nil
	}
	s.enqueue(trial)
	r := s.forward(c.Raw)
	r.finish, tx.settles = onSuccess(func() { s.moveTo(next) }), true
	s.submit(r)
}

func (s *session) reset(c call) {
	if s.mustWait(c.Command) {
		return
	}
	s.dropState()
	s.lane, s.settings, s.admission = s.relay.defaultLane(), settings{}, admission{}
	s.reply([]byte("+RESET\r\n"))
}

func (s *session) clientCommand(c call) {
	sub, args := c.Args[1], c.Args[2:]
	is := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return resp.Is(sub, name) })
	}
	switch {
	case is("setname") && len(args) == 1:
		s.setName(c, string(args[0]))
	case is("getname") && len(args) == 0:
		s.answer(s.nameReply)
	case is("setinfo") && len(args) == 2:
		s.setInfo(c)
	case is("reply") && len(args) == 1:
		s.setReplies(args[0])
	case is("no-touch"):
		s.setNoTouch(args)
	case is("maint_notifications"): // they would name nodes
		s.refuse(fmt.Sprintf("ERR unknown subcommand '%s'. Try CLIENT HELP.", sub))
	case is("tracking") && len(args) > 0:
		s.setTracking(c)
	case is("caching") && s.tracking && s.relay.cluster && s.tx == nil:
		s.prefix = bytes.Clone(c.Raw)
		s.reply(okReply)
	case is("pause", "unpause", "unblock"): // a shared link may be stuck behind the pause
		s.private = true
		s.submit(s.forward(c.Raw))
	case is("help", "getname", "getredir", "trackinginfo"):
		s.submit(s.forward(c.Raw))
	case is("setname", "setinfo", "reply", "caching"): // an error, unless the client is tracking
		s.unvetted(c)
	default:
		s.pin()
		r := s.forward(c.Raw)
		if s.relay.cluster && is("info", "list") {
			r.finish = s.hideNodeAddress
		}
		s.submit(r)
	}
}

func (s *session) hideNodeAddress(reply resp.Reply) resp.Reply {
	_, local := s.client.Addrs()
	return facade.ClientList(reply, s.lane.protocol, local)
}

func (s *session) setName(c call, name string) {
	switch {
	case !backend.ValidName(c.Args[2]):
		s.fail(backend.ErrClientName)
	case s.pinned:
		r := s.forward(c.Raw)
		r.hold, r.finish = true, onSuccess(func() { s.name = name })
		s.submit(r)
	default:
		s.answer(func() []byte {
			s.name = name
			return okReply
		})
		s.holdForTransaction()
	}
}

// holdForTransaction makes commands after EXEC wait for a setting that it changes.
func (s *session) holdForTransaction() {
	if s.tx != nil {
		s.tx.settles = true
	}
}

func onSuccess(f func()) func(resp.Reply) resp.Reply {
	return func(reply resp.Reply) resp.Reply {
		if !reply.IsError() {
			f()
		}
		return reply
	}
}

func (s *session) nameReply() []byte {
	if s.name == "" {
		return s.lane.protocol.AppendNull(nil)
	}
	return redcon.AppendBulkString(nil, s.name)
}

// setInfo lets Redis answer, since only some versions know the command. A link that
// is not the client's for good gets the empty value, which it has already.
func (s *session) setInfo(c call) {
	frame, kept := bytes.Clone(c.Raw), &s.libVersion
	if resp.Is(c.Args[2], "lib-name") {
		kept = &s.libName
	}
	if kept != &s.libName && !resp.Is(c.Args[2], "lib-ver") || !backend.ValidName(c.Args[3]) {
		s.unvetted(c)
		return
	}
	sent := frame
	if !s.pinned {
		sent = resp.AppendCommand(nil, c.Args[0], c.Args[1], c.Args[2], nil)
	}
	r := s.forward(sent)
	r.pure, r.finish = true, onSuccess(func() { *kept = frame })
	s.submit(r)
}

// setReplies leaves replies on in Redis and drops them here, so that every
// request still has one.
func (s *session) setReplies(mode []byte) {
	switch {
	case !s.notInTransaction():
	case resp.Is(mode, "on"):
		s.repliesOff, s.muted = false, false
		s.reply(okReply)
	case resp.Is(mode, "off"):
		s.repliesOff = true
	case resp.Is(mode, "skip"):
		s.skipNext = true
	default:
		s.refuse(backend.ErrSyntax)
	}
}

func (s *session) setNoTouch(args [][]byte) {
	switch {
	case len(args) != 1:
		s.refuse(backend.ErrArity("client|no-touch"))
	case resp.Is(args[0], "on") || resp.Is(args[0], "off"):
		on := resp.Is(args[0], "on")
		if s.tx != nil {
			s.tx.noTouch, s.tx.settles = on, true
		}
		s.answer(func() []byte {
			s.noTouch = on
			return okReply
		})
	default:
		s.fail(backend.ErrSyntax)
	}
}

func (s *session) setTracking(c call) {
	has := func(option string) bool {
		return slices.ContainsFunc(c.Args[3:], func(arg []byte) bool { return resp.Is(arg, option) })
	}
	if s.relay.cluster && (has("redirect") || has("bcast")) {
		s.fail(ownErrorPrefix + "REDIRECT and BCAST are not available with a Cluster upstream")
		return
	}
	s.pin()
	on, noLoop, frame := resp.Is(c.Args[2], "on"), has("noloop"), bytes.Clone(c.Raw)
	r := s.forward(frame)
	r.hold = true
	r.finish = onSuccess(func() {
		s.tracking = s.tracking && on // keys that other links track must not be lost unnoticed
		s.keepOnlyLast()
		s.tracking, s.noLoop, s.trackingOn = on, on && noLoop, nil
		if on {
			s.trackingOn = frame
		}
	})
	s.holdForTransaction()
	s.submit(r)
}
