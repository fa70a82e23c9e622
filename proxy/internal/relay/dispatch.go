package relay

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A call is a command on its way to becoming a request.
type call struct {
	*resp.Command
	whole    *resp.Command // as the client sent it
	spec     *command.Spec // nil if it is unknown
	finish   forward.Finish
	peek     lifetime.Peek
	unvetted bool
	barrier  bool // later commands wait for its reply
}

func (c call) role() command.Role {
	if c.spec == nil {
		return command.Plain
	}
	return c.spec.Role
}

// part returns a call like c with other words.
func (c call) part(words [][]byte, finish forward.Finish) call {
	c.Command, c.finish = &resp.Command{Raw: resp.AppendCommand(nil, words...), Args: words}, finish
	return c
}

func (s *session) Handle(cmd *resp.Command) {
	if s.state.BeginCommand(); cmd.Stable {
		cmd = s.line.TakeLarge(cmd, s.relay.commands.Find(cmd.Args))
	}
	s.dispatch(cmd)
	s.line.SettleLoad()
}

func (s *session) Refuse(text string) {
	s.state.BeginCommand()
	s.refuse(text)
}

func (s *session) dispatch(cmd *resp.Command) {
	spec := s.relay.commands.Find(cmd.Args)
	c := call{Command: cmd, whole: cmd, spec: spec, peek: lifetime.Peek(spec != nil && s.upcoming().Peeks(spec))}
	if s.login.stage != admitted && !s.screen(c) {
		return
	}
	if s.line.HasLarge() { // it may pass one of Redis's limits, which closes the connection
		s.line.Borrow()
	}
	if s.tx != nil && (spec == nil || !spec.Accepts(len(cmd.Args))) {
		s.tx.suspect = true
	}
	switch {
	case s.line.OnOwnConn() && s.restricted(c):
	case s.tx != nil && s.tx.unopened && s.openLate(c):
	case spec == nil:
		s.unknown(c)
	case spec.DependsOnUpstream(cmd.Args) && s.commandsDue():
		s.learnCommands(c)
	case s.Watching() && s.endsWatch(spec.Role) && s.verifiesDebts(c):
	case spec.Role == command.Exec && s.tx != nil:
		s.exec(c)
	case !spec.Accepts(len(cmd.Args)) && (spec.Role == command.Own || s.buffering()):
		s.refuse(backend.ErrArity(spec.Name))
	case spec.Interrupts(cmd.Args) && s.tx == nil && !s.line.Pinned():
		s.interrupt(c)
	case !spec.Vetted(cmd.Args):
		s.unvetted(c)
	case !spec.Accepts(len(cmd.Args)):
		s.pass(c.Raw, nil) // the wording depends on the version
	case spec.Role == command.Plain:
		s.data(c)
	default:
		s.special(c)
	}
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
		s.line.Reply(okReply)
		s.client.Quit()
	case command.Client:
		s.clientCommand(c)
	case command.Multi:
		s.multi(c)
	case command.Exec, command.Discard:
		s.discardTransaction(c)
	case command.Watch:
		s.watch(c)
	case command.Unwatch:
		s.unwatch(c)
	case command.Subscribe, command.Unsubscribe:
		s.subscription(c)
	case command.Monitor:
		s.monitor(c)
	case command.Wait:
		s.submit(s.line.Wait(c.Raw))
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

// unvetted handles a call that may do anything to its connection. It goes over one of
// the client's own, which stays the client's for good unless Redis refuses the call.
func (s *session) unvetted(c call) {
	if c.role() == command.Script && len(c.Args) == 3 && resp.Is(c.Args[1], "debug") && !resp.Is(c.Args[2], "no") {
		s.refuse("ERR ttiproxy: the Lua debugger is not available through the proxy; connect to Redis itself")
		return
	}
	s.line.Borrow()
	c.finish, c.unvetted, c.barrier = onSuccess(s.line.Pin), true, !s.line.Pinned()
	if c.spec != nil && c.spec.Role == command.Plain && c.spec.Accepts(len(c.Args)) {
		s.data(c)
		return
	}
	r := s.line.Forward(c.Raw)
	r.Finish = c.finish
	r.Set(plan.Barrier, c.barrier)
	r.Set(plan.Scripted, c.spec == nil)
	s.submit(r)
}
