package keyspace

// Policy chooses the keys to evict when a write would pass MaxMemory.
type Policy uint8

// The volatile policies evict only keys that have a deadline.
const (
	NoEviction     Policy = iota // refuse the write
	AllKeysLRU                   // the least recently used
	AllKeysLFU                   // the least frequently used
	AllKeysRandom                // any
	VolatileLRU                  // the least recently used
	VolatileLFU                  // the least frequently used
	VolatileRandom               // any
	VolatileTTL                  // the nearest deadline
)

var policyNames = []choice[Policy]{
	{"volatile-lru", VolatileLRU},
	{"volatile-lfu", VolatileLFU},
	{"volatile-random", VolatileRandom},
	{"volatile-ttl", VolatileTTL},
	{"allkeys-lru", AllKeysLRU},
	{"allkeys-lfu", AllKeysLFU},
	{"allkeys-random", AllKeysRandom},
	{"noeviction", NoEviction},
}

// String returns Redis's name for the policy.
func (p Policy) String() string { return nameOf(policyNames, p) }

// LFU reports whether the policy keeps the counter behind [Entry.Frequency].
func (p Policy) LFU() bool { return p == AllKeysLFU || p == VolatileLFU }

func (p Policy) volatile() bool { return p >= VolatileLRU }

func (p Policy) random() bool { return p == AllKeysRandom || p == VolatileRandom }

// Strategy chooses how expired keys that nobody asks for are deleted. Every
// access checks the deadline first, whatever the strategy.
type Strategy uint8

// The expiry strategies.
const (
	Sampler Strategy = iota // sample keys with deadlines Hz times a second
	Timer                   // also run a timer wheel, so that none lingers
	Lazy                    // only on access
)

var strategyNames = []choice[Strategy]{{"sampler", Sampler}, {"timer", Timer}, {"lazy", Lazy}}

// String returns the strategy's name as expiry-strategy spells it.
func (s Strategy) String() string { return nameOf(strategyNames, s) }

// Config holds the settings that can change while a store runs. Start from
// [DefaultConfig]. Each field's comment gives its name for [Config.Set].
type Config struct {
	Hz       int      // hz: background cycles a second, 1 to 500
	Strategy Strategy // expiry-strategy

	MaxMemory    int64  // maxmemory: bytes; 0 is no limit
	Policy       Policy // maxmemory-policy
	Samples      int    // maxmemory-samples: keys looked at per eviction
	LFULogFactor int    // lfu-log-factor: higher makes the counter grow more slowly
	LFUDecayTime int    // lfu-decay-time: idle minutes per point lost; 0 is never

	LazyFreeExpire   bool // lazyfree-lazy-expire: free large expired values in Maintain
	LazyFreeEviction bool // lazyfree-lazy-eviction: free large evicted values in Maintain

	ActiveDefrag               bool  // activedefrag
	ActiveDefragIgnoreBytes    int64 // active-defrag-ignore-bytes: least waste worth compacting
	ActiveDefragThresholdLower int   // active-defrag-threshold-lower: the same, in percent of used memory
	ActiveDefragCycleMin       int   // active-defrag-cycle-min: percent of the time spent at that threshold
	ActiveDefragCycleMax       int   // active-defrag-cycle-max: percent of the time spent at 100% waste
}

// DefaultConfig returns Redis's defaults.
func DefaultConfig() Config {
	return Config{
		Hz:                         10,
		Samples:                    5,
		LFULogFactor:               10,
		LFUDecayTime:               1,
		ActiveDefragIgnoreBytes:    100 << 20,
		ActiveDefragThresholdLower: 10,
		ActiveDefragCycleMin:       1,
		ActiveDefragCycleMax:       25,
	}
}

// clamped moves each number to the nearest value that the engine can run on.
func (c Config) clamped() Config {
	c.Hz = min(max(c.Hz, 1), 500)
	c.MaxMemory = max(c.MaxMemory, 0)
	c.Samples = max(c.Samples, 1)
	c.LFULogFactor = max(c.LFULogFactor, 0)
	c.LFUDecayTime = max(c.LFUDecayTime, 0)
	c.ActiveDefragIgnoreBytes = max(c.ActiveDefragIgnoreBytes, 1)
	c.ActiveDefragThresholdLower = min(max(c.ActiveDefragThresholdLower, 0), 1000)
	c.ActiveDefragCycleMin = min(max(c.ActiveDefragCycleMin, 1), 99)
	c.ActiveDefragCycleMax = min(max(c.ActiveDefragCycleMax, 1), 99)
	return c
}
