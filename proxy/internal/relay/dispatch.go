package relay

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// maxSharedRequest is the least that Redis's size limits can be set to. Past them
// it closes the connection, which must not be one that others share.
const maxSharedRequest = 1 << 20

// A call is a command on its way to becoming a request.
type call struct {
	*resp.Command
	spec     *command.Spec
	peek     bool                        // its reads are no use of their keys
	finish   func(resp.Reply) resp.Reply // for the request
	unvetted bool
}

func (s *session) Handle(cmd *resp.Command) {
	s.muted, s.skipNext = s.repliesOff || s.skipNext, false
	s.dispatch(cmd)
}

func (s *session) dispatch(cmd *resp.Command) {
	spec := s.relay.commands.Lookup(cmd.Args[0])
	c := call{Command: cmd, spec: spec, peek: s.peeking() && spec != nil && spec.Name != "touch"}
	if !s.admitted && !s.screen(c) {
		return
	}
	if len(cmd.Raw) > maxSharedRequest {
		s.private = true
	}
	switch {
	case s.private && s.restricted(c):
	case spec == nil:
		s.unknown(c)
	case !spec.Accepts(len(cmd.Args)) && (spec.Role != command.Exec || s.tx == nil):
		s.wrongArity(c)
	case spec.Role != command.Exec && !spec.Vetted(cmd.Args):
		s.unvetted(c)
	case spec.Role == command.Plain:
		s.data(c)
	default:
		s.special(c)
	}
}

func (s *session) wrongArity(c call) {
	switch {
	case c.spec.Role == command.Own || s.buffering():
		s.refuse(backend.ErrArity(c.spec.Name))
	case c.spec.Vetted(c.Args):
		s.submit(s.forward(c.Raw)) // the wording depends on the version
	default:
		s.unvetted(c)
	}
}

// unvetted handles a call that may do anything to its connection. It goes over one of
// the client's own, which stays the client's for good unless Redis refuses the call.
func (s *session) unvetted(c call) {
	s.private, c.finish, c.unvetted = true, onSuccess(s.pin), true
	if c.spec != nil && c.spec.Role == command.Plain && c.spec.Accepts(len(c.Args)) {
		s.data(c)
		return
	}
	r := s.forward(c.Raw)
	r.finish, r.hold, r.scripted = c.finish, !s.pinned, c.spec == nil
	s.submit(r)
}

func (s *session) special(c call) {
	switch c.spec.Role {
	case command.Auth:
		s.auth(c)
	case command.Hello:
		s.hello(c)
	case command.Select:
		s.selectDB(c)
	case command.Reset:
		s.reset(c)
	case command.Quit:
		s.reply(okReply)
		s.client.Quit()
	case command.Client:
		s.clientCommand(c)
	case command.Multi:
		s.multi(c)
	case command.Exec:
		s.exec(c)
	case command.Discard:
		s.discardTransaction(c)
	case command.Watch:
		s.watchKeys(c)
	case command.Unwatch:
		s.unwatch(c)
	case command.Subscribe, command.Unsubscribe:
		s.subscription(c)
	case command.Monitor:
		s.monitor(c)
	case command.Wait:
		s.wait(c)
	case command.Info:
		s.info(c)
	case command.Keys, command.Scan, command.RandomKey:
		s.list(c)
	case command.ACL:
		s.acl(c)
	case command.Script:
		s.script(c)
	case command.Cluster: // a client that learnt of nodes would go around the proxy
		s.fail(backend.ErrNoCluster)
	case command.Own:
		s.own(c)
	default:
		s.data(c)
	}
}

// data handles a command to which rules may apply.
func (s *session) data(c call) {
	rl := s.relay
	effects := rl.planner.effectsOf(c)
	slot, oneSlot := rl.slotOf(c, effects)
	switch {
	case rl.cluster && cluster.OtherDatabase(c.spec, c.Args, effects) != "":
		s.fail(cluster.OtherDatabase(c.spec, c.Args, effects))
	case rl.cache != nil && c.spec.Is(command.Cacheable) && s.readCached(c, slot):
	case rl.cluster && s.spread(c, oneSlot):
	case len(effects) > 0 && effects[0].TTL.Form == command.Absolute && !rl.commands.tried:
		s.learnCommands(c) // to know how its TTL can be capped
	default:
		s.submit(s.plan(c, effects, slot))
	}
}

func (s *session) acl(c call) {
	r := s.forward(c.Raw)
	r.sweeps = resp.Is(c.Args[1], "setuser") || resp.Is(c.Args[1], "deluser") || resp.Is(c.Args[1], "load")
	s.submit(r)
}

func (s *session) script(c call) {
	if sub := c.Args[1]; resp.Is(sub, "kill") || resp.Is(sub, "stats") { // the shared link is stuck behind the script
		s.private = true
	}
	if !s.fanOut(c, nil) {
		s.submit(s.forward(c.Raw))
	}
}

var okReply = resp.Reply("+OK\r\n")
