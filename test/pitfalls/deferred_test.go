package pitfalls

import (
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// WATCH and MULTI put renewals and settings off. These check what becomes of them.

// The read counts as a use when the transaction ends, so the client's next command
// finds the whole window, even if it was sent in the same write.
func TestAReadIsRenewedThoughTheTTLAfterItIsDiscarded(t *testing.T) {
	ask := "PEXPIRETIME"
	if !harness.Has(t, "PEXPIRETIME") {
		ask = "PTTL"
	}
	onSites(t, func(t *testing.T, s *site) {
		s.login()
		for _, key := range ruledKeys {
			for end, reply := range map[string]string{"DISCARD": "OK", "EXEC": "nil"} {
				s.c.Must("WATCH", key)
				s.direct.Must("EXPIRE", key, "600") // which also fails the EXEC
				sent := time.Now().UnixMilli()
				pipeline(s.c, "GET "+key+"; MULTI; SET "+key+" w EX 100; "+end+"; "+ask+" "+key)
				s.c.Expect("v", "OK", "QUEUED", reply)
				deadline := s.c.Read().Int
				if ask == "PTTL" {
					deadline += time.Now().UnixMilli()
				}
				if earliest := sent + time.Hour.Milliseconds(); deadline < earliest {
					t.Errorf("after %s, %s is %d ms short of its window", end, key, earliest-deadline)
				}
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
