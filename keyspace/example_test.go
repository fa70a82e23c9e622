package keyspace_test

import (
	"fmt"
	"log"

	"github.com/ttiproxy/ttiproxy/keyspace"
)

// A login that lasts until it has gone unused for 30 minutes.
func Example() {
	const minute, window = 60_000, 30 * 60_000
	now := int64(1_700_000_000_000)

	cfg := keyspace.DefaultConfig()
	cfg.Strategy = keyspace.Timer
	store := keyspace.New(cfg, keyspace.Options{
		Now:      func() int64 { return now },
		OnRemove: func(_ int, key []byte, cause keyspace.Cause) { fmt.Printf("%s %s\n", key, cause) },
	})
	defer store.Close()

	db, key := store.DB(0), []byte("session:42")
	if err := db.Set(key, []byte("cart=3"), now+window); err != nil {
		log.Print(err)
		return
	}

	for _, pause := range []int64{20, 20, 31} {
		now += pause * minute
		for store.Maintain() == 0 { // an event loop would serve clients in between
		}
		if e, ok := db.Lookup(key); ok {
			fmt.Printf("%s after %d minutes\n", e.Value(), pause)
			e.ExpireAt(now + window)
		}
	}
	// Output:
	// cart=3 after 20 minutes
	// cart=3 after 20 minutes
	// session:42 expired
}

func ExampleConfig_Set() {
	cfg := keyspace.DefaultConfig()
	fmt.Println(cfg.Set("maxmemory", "64mb"), cfg.MaxMemory)
	fmt.Println(cfg.Set("maxmemory", "plenty"), cfg.MaxMemory)
	// Output:
	// <nil> 67108864
	// argument must be a memory value 67108864
}
