package standalone

import (
	"bytes"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A handler runs a command whose number of words is right. It either adds one
// reply, or returns an error having added nothing and changed nothing.
type handler func(s *session, args [][]byte) error

// A binding ties a command or a subcommand to its handler.
type binding struct {
	spec        *command.Spec // a subcommand has a copy of its parent's, with its own name and arity
	run         handler
	subcommands map[string]*binding // nil for one that Redis has and we do not serve
}

type commandTable struct {
	bindings map[*command.Spec]*binding

	// Commands tend to come in runs, so the last lookup is remembered.
	lastName []byte
	last     *binding
}

func (t *commandTable) resolve(args [][]byte) (*binding, error) {
	if t.last == nil || !bytes.Equal(args[0], t.lastName) {
		spec := command.Builtin().Lookup(args[0])
		if spec == nil {
			return nil, errUnknownCommand(args)
		}
		if t.bindings[spec] == nil {
			return nil, errNeedsUpstream(spec.Name)
		}
		t.lastName, t.last = append(t.lastName[:0], args[0]...), t.bindings[spec]
	}
	b := t.last
	if b.subcommands != nil && len(args) > 1 {
		return b.subcommand(args[1])
	}
	return b, nil
}

func (b *binding) subcommand(word []byte) (*binding, error) {
	name := strings.ToLower(string(word[:min(len(word), backend.MaxEcho)]))
	switch sub, known := b.subcommands[name]; {
	case !known:
		return nil, failf("ERR unknown subcommand '%s'. Try %s HELP.", backend.Echo(word, backend.MaxEcho), strings.ToUpper(b.spec.Name))
	case sub == nil:
		return nil, errNeedsUpstream(b.spec.Name + "|" + name)
	default:
		return sub, nil
	}
}

func (s *session) Handle(cmd *resp.Command) {
	if s.gone {
		return
	}
	s.now = s.srv.env.Now()
	s.beginReply()
	b, err := s.srv.commands.resolve(cmd.Args)
	if s.last = b; err == nil {
		err = s.permit(b.spec, len(cmd.Args))
	}
	switch {
	case err != nil:
		s.reject(b, err)
	case s.tx.open && !runsAtOnce(b.spec.Role):
		s.enqueue(b, cmd.Args)
	default:
		s.execute(b, cmd.Args)
	}
	if s.excepted && !s.tx.open && (b == nil || b.spec.Role != command.Client) {
		s.excepted = false
	}
	s.endReply()
	if s.quitting {
		s.detach()
		s.client.Quit()
	} else {
		s.pace()
	}
}

func (s *session) Preview(keys [][]byte) {
	var preload keyspace.Preload
	for _, key := range keys {
		preload.Add(s.db, key)
	}
	preload.Fetch(s.db)
}

func (s *session) Refuse(text string) {
	if !s.gone {
		s.beginReply()
		s.reject(nil, failure(text))
		s.endReply()
	}
}

// permit makes the checks that Redis makes before it runs or queues a command.
func (s *session) permit(spec *command.Spec, words int) error {
	role := spec.Role
	always := role == command.Quit || role == command.Reset
	switch {
	case !spec.Accepts(words):
		return errArity(spec.Name)
	case !s.Authenticated() && !always && role != command.Auth && role != command.Hello:
		return failure(backend.ErrNoAuth)
	case s.onlyListens() && !always && role != command.Subscribe && role != command.Unsubscribe && spec.Name != "ping":
		return failure(backend.ErrSubscribed(spec.Name))
	case s.tx.open && spec.Name == "client|reply": // it would leave holes in EXEC's array
		return failure(backend.ErrNotInMulti)
	}
	return nil
}

// reject answers a command that will not run. b is nil if it is unknown.
func (s *session) reject(b *binding, err error) {
	if b != nil && b.spec.Role == command.Exec {
		s.endTransaction()
		err = failure(backend.ErrExecRefused(strings.TrimPrefix(err.Error(), "ERR ")))
	}
	s.tx.failed = s.tx.open
	s.fail(err)
}

// execute runs a command under the rules. EXEC and TTI.PEEK call it again for the
// commands inside them, which is safe because they name no keys of their own.
func (s *session) execute(b *binding, args [][]byte) {
	start := len(s.out)
	args = s.plan(b.spec, args)
	err := b.run(s, args)
	if err != nil {
		s.fail(err)
	} else {
		s.countRead(start)
	}
	if s.conn.Tracking.On && !b.spec.Is(command.Writes|command.Channels) && b.spec.Role == command.Plain {
		s.track(args)
	}
	if s.settle(); s.srv.call.refusal != nil {
		s.out = s.out[:min(start, len(s.out))]
		s.fail(s.srv.call.refusal)
		s.srv.call.refusal = nil
	}
}
