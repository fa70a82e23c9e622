package pitfalls

import (
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// WATCH and MULTI put renewals and settings off. These check what becomes of them.

func TestAReadIsRenewedThoughTheTTLAfterItIsDiscarded(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.login()
		for _, key := range ruledKeys {
			for _, end := range []string{"DISCARD", "EXEC"} {
				s.c.Must("WATCH", key)
				s.direct.Must("EXPIRE", key, "600") // which also fails the EXEC
				pipeline(s.c, "GET "+key+"; MULTI; SET "+key+" w EX 100; "+end)
				s.c.Expect("v", "OK", "QUEUED")
				s.c.Read()
				harness.Eventually(t, "the renewal after "+end, func() bool { return s.direct.Must("TTL", key).Int > 600 })
			}
		}
	})
}

func TestUnwatchDoesNotUndoAnotherClientsShorterTTL(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		pipeline(s.c, "SET lazy:k v; WATCH lazy:k; GET lazy:k")
		s.c.Expect("OK", "OK", "v")
		s.connect().Must("EXPIRE", "lazy:k", "100")
		s.c.Must("UNWATCH")
		if ttl := s.c.Must("TTL", "lazy:k").Int; ttl > 100 {
			t.Errorf("the TTL is back at %d", ttl)
		}
	})
}

func TestAForgottenWatchLetsNoKeyDieInUse(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		const window = 4 * time.Second
		pipeline(s.c, "SET brief:k v; SET auto:k v EX 4; WATCH brief:k auto:k")
		s.c.Expect("OK", "OK", "OK")
		for end := time.Now().Add(window + window/4); time.Now().Before(end); time.Sleep(window / 20) {
			s.c.Want("[v v]", "MGET", "brief:k", "auto:k")
		}
	}, harness.Rules("brief:* idle=4s", "auto:* idle=auto")...)
}

func TestNoTouchInADiscardedTransactionHasNoEffect(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.login()
		pipeline(s.c, "MULTI; CLIENT NO-TOUCH ON; DISCARD; GET "+ruledKeys[0])
		s.c.Expect("OK", "QUEUED", "OK", "v")
		s.wantRenewed(ruledKeys[0])
	})
}
