package census

import "time"

// TTLs is the spread of the time that some keys have left. Each key is in one of the counts.
type TTLs struct {
	None       int64 `json:"none"`
	UpToMinute int64 `json:"up_to_1m"`
	UpToHour   int64 `json:"up_to_1h"`
	UpToDay    int64 `json:"up_to_1d"`
	OverDay    int64 `json:"over_1d"`
	// These are in milliseconds, and 0 if no key has a TTL.
	Shortest int64 `json:"shortest_ms"`
	Longest  int64 `json:"longest_ms"`
}

const day = 24 * time.Hour

func oneTTL(ms int64) TTLs {
	t := TTLs{Shortest: max(ms, 1), Longest: max(ms, 1)}
	switch {
	case ms < 0:
		return TTLs{None: 1}
	case ms <= time.Minute.Milliseconds():
		t.UpToMinute = 1
	case ms <= time.Hour.Milliseconds():
		t.UpToHour = 1
	case ms <= day.Milliseconds():
		t.UpToDay = 1
	default:
		t.OverDay = 1
	}
	return t
}

func (t *TTLs) add(other TTLs) {
	t.None += other.None
	t.UpToMinute += other.UpToMinute
	t.UpToHour += other.UpToHour
	t.UpToDay += other.UpToDay
	t.OverDay += other.OverDay
	t.Longest = max(t.Longest, other.Longest)
	if t.Shortest == 0 || other.Shortest != 0 && other.Shortest < t.Shortest {
		t.Shortest = other.Shortest
	}
}

// A tally counts keys.
type tally struct {
	keys, integers int64
	types          map[string]int64
	ttls           TTLs
	example        string // one of the keys, to try rules on; never to be shown
}

func (t *tally) add(other tally) {
	if t.keys == 0 {
		t.types, t.example = make(map[string]int64), other.example
	}
	t.keys += other.keys
	t.integers += other.integers
	t.ttls.add(other.ttls)
	for name, keys := range other.types {
		t.types[name] += keys
	}
}
