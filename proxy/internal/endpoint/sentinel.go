package endpoint

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"
)

// sentinels find the primary by asking Redis Sentinel.
type sentinels struct {
	endpoint *Endpoint
	views    *queryGroup[view[string]]
	roles    *queryGroup[string]
	newest   ratchet
}

// A DemotedError says that the node which the sentinels name has said that it is no primary.
type DemotedError struct{ Addr string }

func (e DemotedError) Error() string {
	return "the sentinels name " + e.Addr + " as the primary, but it is not one now"
}

func newSentinels(e *Endpoint) *sentinels {
	s := &sentinels{endpoint: e, roles: newQueryGroup(e, askRole)}
	s.views = newQueryGroup(e, s.askPrimary)
	return s
}

func (s *sentinels) discover(ctx context.Context, creds Credentials) ([]Shard, error) {
	answers, err := s.views.poll(ctx, s.endpoint.target.addrs, s.endpoint.sentinelCredentials())
	if err == nil {
		err = advance(&s.newest, answers, len(unique(s.endpoint.target.addrs)))
	}
	if errors.Is(err, ErrDenied) {
		return nil, fmt.Errorf("sentinel %w (see sentinel-user and sentinel-password)", err)
	} else if err != nil {
		return nil, fmt.Errorf("no sentinel names the primary: %w", err)
	}
	// A sentinel that missed a failover has a lower epoch, however many agree with it.
	addr := elect(answers, func(a, b string) bool { return a == b }, byEpochThenVotes)
	if role, ok := s.roles.glance(ctx, addr, creds); ok && role != "" && role != "master" {
		return nil, DemotedError{addr}
	}
	return whole(addr), nil
}

func (s *sentinels) askPrimary(ctx context.Context, conn *Conn) (v view[string], err error) {
	// During a failover only the second command gives the new address. In this
	// order, an old address never comes with a new epoch.
	name := s.endpoint.target.name
	pipe := conn.Pipeline()
	details, address := pipe.Do(ctx, "sentinel", "master", name), pipe.Do(ctx, "sentinel", "get-master-addr-by-name", name)
	_, _ = pipe.Exec(ctx) // each command has its own error
	hostPort, err := address.StringSlice()
	switch {
	case errors.Is(err, redis.Nil):
		return v, TopologyError{conn.Addr, "monitors no primary named " + strconv.Quote(name)}
	case err != nil && strings.HasPrefix(err.Error(), "ERR unknown command"):
		return v, TopologyError{conn.Addr, "is not a sentinel; a plain Redis needs redis://"}
	case err != nil:
		return v, conn.Explain(err)
	case len(hostPort) != 2:
		return v, fmt.Errorf("%s: the reply to SENTINEL is malformed", conn.Addr)
	}
	v.state = net.JoinHostPort(hostPort[0], hostPort[1])
	fields := arrayOf(details.Val()) // empty if the ACL forbids it
	for i := 0; i < len(fields); i += 2 {
		if fields.text(i) == "config-epoch" {
			v.epoch, _ = strconv.ParseUint(fields.text(i+1), 10, 64)
		}
	}
	return v, nil
}

// askRole returns "" if the server will not say, as for want of credentials.
func askRole(ctx context.Context, conn *Conn) (string, error) {
	reply, err := conn.Do(ctx, "role").Slice()
	if err != nil && (!IsReply(err) || strings.HasPrefix(err.Error(), "WRONGPASS")) {
		return "", conn.Explain(err)
	}
	return array(reply).text(0), nil
}

const (
	switchChannel  = "+switch-master"
	minResubscribe = 100 * time.Millisecond
	maxResubscribe = 2 * time.Second
)

// Watch calls changed whenever a sentinel announces a new primary, and each time
// that it subscribes to one, since it may have missed an announcement. Calls do
// not overlap. It blocks until ctx ends or the endpoint is closed; without
// Sentinel it returns at once.
func (e *Endpoint) Watch(ctx context.Context, changed func()) {
	if e.Topology() != Sentinel {
		return
	}
	var calling sync.Mutex
	notify := func() {
		calling.Lock()
		defer calling.Unlock()
		changed()
	}
	e.tasks.run(ctx, func(ctx context.Context) {
		var watchers sync.WaitGroup
		for _, addr := range unique(e.target.addrs) {
			watchers.Go(func() { e.keepListening(ctx, addr, notify) })
		}
		watchers.Wait()
	})
}

func (e *Endpoint) keepListening(ctx context.Context, addr string, changed func()) {
	for pause := minResubscribe; ; pause = min(2*pause, maxResubscribe) {
		line := line{endpoint: e, memberID: memberID{addr, e.sentinelCredentials()}}
		err := line.use(ctx, func(conn *Conn) error {
			return conn.Explain(e.listen(ctx, conn, func() {
				pause = minResubscribe
				changed()
			}))
		})
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause/2 + rand.N(pause/2)):
			e.log.Debug("subscribing to a sentinel again", zap.Error(err))
		}
	}
}

// listen returns when the connection fails, or does not answer a PING in time.
func (e *Endpoint) listen(ctx context.Context, conn *Conn, changed func()) error {
	subscription := conn.Subscribe(ctx)
	defer func() { _ = subscription.Close() }()
	err := subscription.Subscribe(ctx, switchChannel)
	for pinged := false; err == nil; {
		var received any
		received, err = subscription.ReceiveTimeout(ctx, e.timeout)
		if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() && !pinged {
			pinged, err = true, subscription.Ping(ctx)
			continue
		}
		pinged = false
		switch message := received.(type) {
		case *redis.Subscription:
			changed()
		case *redis.Message:
			if strings.HasPrefix(message.Payload, e.target.name+" ") {
				changed()
			}
		}
	}
	return err
}
