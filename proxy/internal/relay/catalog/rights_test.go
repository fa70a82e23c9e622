package catalog

import (
	"testing"
	"time"
)

func TestAGrantLastsAndARefusalLapses(t *testing.T) {
	var r Rights[string]
	r.Grant("allowed")
	r.Grant("forbidden")
	r.Deny("forbidden", false, 0)
	r.Deny("unlucky", true, 0)
	for _, c := range []struct {
		holder         string
		at             time.Duration
		granted, known bool
	}{
		{"stranger", 0, false, false},
		{"allowed", time.Hour, true, true},
		{"forbidden", refusalLife - 1, false, true},
		{"forbidden", refusalLife, false, false},
		{"unlucky", askGap - 1, false, true},
		{"unlucky", askGap, false, false},
	} {
		if granted, known := r.Of(c.holder, c.at); granted != c.granted || known != c.known {
			t.Errorf("%s at %v: granted %v, known %v", c.holder, c.at, granted, known)
		}
	}
}
