// Package relay is the backend that forwards to Redis. It connects the packages below it.
//
// A session looks each of its client's commands up, and handles those that concern the
// connection itself. For the others it has its [keeper.Keeper] plan what to send, and hands
// that to its [forward.Line].
package relay

import (
	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/netloop"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/catalog"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/keeper"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
)

// Options configures a Relay.
type Options = forward.Options

// A Relay forwards the commands of all clients.
type Relay struct {
	*forward.Forwarder
	env      *backend.Env
	loop     *netloop.Loop
	noisy    *zap.Logger
	commands *catalog.Catalog[upstream.User]
	cursors  cluster.Cursors
	scripts  cluster.Scripts
	slots    slotting
	keys     *keeper.Keys
	effects  []command.Effect // commands are handled one at a time, so they share this
}

// New returns a relay that starts to connect once the loop runs.
func New(env *backend.Env, loop *netloop.Loop, e *endpoint.Endpoint, o Options) *Relay {
	rl := &Relay{env: env, loop: loop, noisy: o.Noisy, commands: catalog.New[upstream.User]()}
	rl.Forwarder = forward.New(env, loop, e, o, rl.commands.MarkStale)
	rl.keys = keeper.NewKeys(env, rl.Witness, rl.Coalesces, loop.Now)
	return rl
}

// RulesChanged makes the next use of each key apply its new rule.
func (rl *Relay) RulesChanged() {
	rl.ForgetKeys()
	rl.Pool.RulesChanged()
}
