package cache

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const staleLimit = 250 * time.Millisecond

// login is one life of a token, as its direct writer saw it. Its index is its value.
type login struct{ created, deleting, deleted time.Time }

type sighting struct {
	asked, answered time.Time
	reply           harness.Reply
}

// token is one key, with its writer's record and what each sidecar's reader saw.
type token struct {
	key    string
	logins []login
	seen   [3][]sighting
}

// churn logs in and out, directly in Redis, until ctx ends.
func (k *token) churn(ctx context.Context, direct *harness.Client, rng *rand.Rand) error {
	for ctx.Err() == nil {
		var l login
		if _, err := direct.Do("SET", k.key, strconv.Itoa(len(k.logins))); err != nil {
			return err
		}
		l.created = time.Now()
		time.Sleep(staleLimit/2 + time.Duration(rng.Int64N(int64(2*staleLimit))))
		l.deleting = time.Now()
		if _, err := direct.Do("DEL", k.key); err != nil {
			return err
		}
		l.deleted = time.Now()
		k.logins = append(k.logins, l)
		time.Sleep(time.Duration(rng.Int64N(int64(staleLimit))))
	}
	return nil
}

// watch reads key until ctx ends. Errors and closed connections are allowed, and left out.
func watch(ctx context.Context, addr, key string) (seen []sighting) {
	for ctx.Err() == nil {
		c, err := harness.Dial(addr)
		if err != nil {
			return seen
		}
		for ; err == nil && ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
			s := sighting{asked: time.Now()}
			if s.reply, err = c.Do("GET", key); err == nil && !s.reply.IsError() {
				s.answered = time.Now()
				seen = append(seen, s)
			}
		}
		c.Close()
	}
	return seen
}

// judge returns what is wrong with a sighting, or "".
func (k *token) judge(s sighting) string {
	if s.reply.Null {
		for _, l := range k.logins {
			if l.created.Before(s.asked) && s.answered.Before(l.deleting) {
				return "an invented null"
			}
		}
		return ""
	}
	n, err := strconv.Atoi(s.reply.Text)
	if err != nil || n >= len(k.logins) {
		return "a value that was never written"
	}
	if s.asked.Sub(k.logins[n].deleted) > staleLimit {
		return "a revoked login"
	}
	return ""
}

func disturb(redis *harness.Redis, sidecars []*sidecar) {
	const outage = 3 * staleLimit
	for _, fault := range []func(){
		func() { sidecars[0].link.Cut() },
		func() { sidecars[1].link.SilenceLinks(isTracked); sidecars[2].link.Silence(); time.Sleep(outage) },
		func() { sidecars[1].link.Resume(); sidecars[2].link.Cut(); sidecars[2].link.Resume() },
		func() { redis.Pause(); time.Sleep(outage); redis.Resume() },
		func() { sidecars[0].link.Silence(); sidecars[1].link.CutLinks(isTracked); time.Sleep(outage) },
		func() { sidecars[0].link.Resume() },
	} {
		time.Sleep(2 * staleLimit)
		fault()
	}
	time.Sleep(2 * staleLimit)
}

// countWrongReads has three sidecars read tokens that direct writers keep revoking,
// through dropped links and a paused Redis. It counts wrong answers by kind.
func countWrongReads(t *testing.T, filter harness.ReplyFilter) map[string]int {
	t.Parallel()
	redis := harness.StartRedis(t)
	sidecars := make([]*sidecar, 3)
	for i := range sidecars {
		link := harness.StartRelay(t, redis.Addr)
		link.SetFilter(filter)
		sidecars[i] = startSidecarOn(t, link, "--cache-max-stale", staleLimit.String(), "--upstream-timeout", "2s")
	}

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	tokens := make([]token, 8)
	for i := range tokens {
		k, direct := &tokens[i], harness.Connect(t, redis.Addr)
		k.key = fmt.Sprint("s:", i)
		running.Go(func() {
			if err := k.churn(ctx, direct.Client, rand.New(rand.NewPCG(1, uint64(i)))); err != nil {
				t.Error(err)
			}
		})
		for j, s := range sidecars {
			running.Go(func() { k.seen[j] = watch(ctx, s.Addr, k.key) })
		}
	}
	disturb(redis, sidecars)
	stop()
	running.Wait()

	wrong := map[string]int{}
	for j, s := range sidecars {
		reads := 0
		for _, k := range tokens {
			reads += len(k.seen[j])
			for _, seen := range k.seen[j] {
				if fault := k.judge(seen); fault != "" {
					wrong[fault]++
				}
			}
		}
		hits := s.connect().InfoInt("tti_cache_hits")
		t.Logf("sidecar %d: %d reads, %d answered locally", j, reads, hits)
		if hits == 0 {
			t.Errorf("sidecar %d never used its cache", j)
		}
	}
	return wrong
}

func TestNoRevokedLoginOutlastsMaxStale(t *testing.T) {
	if wrong := countWrongReads(t, nil); len(wrong) > 0 {
		t.Errorf("wrong reads: %v", wrong)
	}
}

func TestRevokedLoginsAreServedWithoutInvalidation(t *testing.T) {
	if wrong := countWrongReads(t, withoutInvalidations); wrong["a revoked login"] == 0 {
		t.Errorf("wrong reads: %v; the check cannot see stale copies", wrong)
	}
}
