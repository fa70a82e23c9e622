// Package standalone is the backend that needs no Redis: it answers commands
// from a [keyspace.Store], with the replies of Redis 7.0.
//
// A command goes from Handle (dispatch.go) through the rules (rules.go) to its
// handler. Handlers do what plain Redis does, and report each change to a key
// (changes.go), which WATCH, client tracking and keyspace events hang on.
package standalone

import (
	"fmt"
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/connstate"
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// server is what all sessions share.
type server struct {
	env      *backend.Env
	store    *keyspace.Store
	markers  *keyspace.Store
	history  *history.Memory[struct{}]
	commands commandTable
	wall     wallClock
	started  int64
	options

	sessions map[int64]*session
	lastID   int64
	waiting  map[*session]struct{} // for their clients to read
	watchers [keyspace.Databases]audience
	topics   [topicKinds]audience
	tracker  tracker

	stamped     bool // some key was given a stamp
	strayStamps bool // since then, keys may have left their rule without being written

	expired, evicted uint64
	statsBase        counters // as they stood at CONFIG RESETSTAT
	workspace
}

// Commands run one at a time, so they share their working memory.
type workspace struct {
	current  *session // whose command is running, or nil
	call     call
	deferred deferredReads
	buffer   []byte // lent to current for its reply
	scratch  []byte // for a value that must outlive a write
}

// New returns a backend with an empty store.
func New(env *backend.Env, config keyspace.Config, notifyKeyspaceEvents string) (backend.Backend, error) {
	events, err := parseEvents(notifyKeyspaceEvents)
	if err != nil {
		return nil, fmt.Errorf("notify-keyspace-events: %w", err)
	}
	srv := &server{
		env:      env,
		history:  history.New[struct{}](env.HistoryKeys),
		commands: newCommandTable(),
		wall:     wallClock{measure: systemClockShift()},
		started:  env.Now(),
		options:  options{events: events, limits: defaultOutputLimits},
		sessions: make(map[int64]*session),
		waiting:  make(map[*session]struct{}),
	}
	srv.store = keyspace.New(config, keyspace.Options{Now: env.Now, OnRemove: srv.removed})
	srv.markers = keyspace.New(markerConfig(config.MaxMemory), keyspace.Options{Now: env.Now})
	return srv, nil
}

func (srv *server) Open(client backend.Client) backend.Session {
	srv.lastID++
	now := srv.env.Now()
	s := &session{srv: srv, client: client, id: srv.lastID, opened: now, now: now, conn: connstate.New(0, client.NoTouch())}
	s.use(0)
	srv.sessions[s.id] = s
	return s
}

func (srv *server) Maintain() time.Duration {
	wait := min(srv.store.Maintain(), srv.markers.Maintain())
	for s := range srv.waiting {
		s.checkPace(srv.env.Now())
		wait = min(wait, paceCheck)
	}
	return wait
}

// RulesChanged has no renewals to forget: every use asks the rules in force.
func (srv *server) RulesChanged() { srv.strayStamps = srv.stamped }

func (srv *server) Gauges() stats.Gauges {
	engine := srv.store.Stats()
	return stats.Gauges{
		UpstreamUp:  true,
		EngineKeys:  engine.Keys,
		UsedMemory:  engine.UsedMemory,
		MaxMemory:   srv.store.Config().MaxMemory,
		ExpiredKeys: srv.expired,
		EvictedKeys: srv.evicted,
	}
}

func (srv *server) Close() {
	srv.store.Close()
	srv.markers.Close()
}
