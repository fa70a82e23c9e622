package ttipolicy_test

import (
	"fmt"
	"log"
	"time"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A login that is used every 25 minutes slides until its hard limit.
func Example() {
	rule, err := ttipolicy.ParseRule("session:* idle=30m max-life=1h")
	if err != nil {
		log.Fatal(err)
	}
	rules := ttipolicy.NewSet(rule)
	found := rules.Rule(rules.Find(0, []byte("session:4f2a")))

	login := time.Date(2030, 1, 1, 9, 0, 0, 0, time.UTC)
	var key ttipolicy.State
	for use := range 3 {
		now := login.Add(time.Duration(use) * 25 * time.Minute)
		key = found.Decide(now.UnixMilli(), key, ttipolicy.Used, 0)
		fmt.Println("used at", now.Format(time.TimeOnly), "expires at", time.UnixMilli(key.Deadline).UTC().Format(time.TimeOnly))
	}
	// Output:
	// used at 09:00:00 expires at 09:30:18
	// used at 09:25:00 expires at 09:55:18
	// used at 09:50:00 expires at 10:00:00
}
