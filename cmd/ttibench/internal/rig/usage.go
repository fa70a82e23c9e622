package rig

import (
	"fmt"
	"time"
)

// Usage is the running totals of a rig, or their growth over a run.
type Usage struct {
	Front, Redis Totals
}

// Totals are summed over the proxies, or over the Redis nodes.
type Totals struct {
	CPU      time.Duration
	Resident float64 // bytes at the end, also in a difference
	Info     Figures // a peer has none
}

// Usage reads the totals so far.
func (r *Rig) Usage() (u Usage, err error) {
	var section string
	var needed []string
	switch r.Kind {
	case Cache:
		section, needed = "tti", []string{"tti_cache_hits", "tti_cache_misses"}
	case Standalone:
		section, needed = "stats", []string{"keyspace_hits", "keyspace_misses"}
	}
	if u.Front, err = total(r.Fronts, section, needed...); err != nil {
		return u, err
	}
	u.Redis, err = total(r.Redises, "all", "keyspace_hits", "keyspace_misses", "total_commands_processed",
		"rdb_changes_since_last_save", "total_net_input_bytes")
	return u, err
}

func total(servers []Server, section string, needed ...string) (Totals, error) {
	sum := Totals{Info: Figures{}}
	for _, s := range servers {
		cpu, err := s.CPU()
		if err != nil {
			return sum, err
		}
		memory, err := s.Memory()
		if err != nil {
			return sum, err
		}
		sum.CPU += cpu
		sum.Resident += memory.Resident
		if section == "" {
			continue
		}
		info, err := s.Info(section, needed...)
		if err != nil {
			return sum, err
		}
		for name, value := range info {
			sum.Info[name] += value
		}
	}
	return sum, nil
}

// Since returns the growth from an earlier reading.
func (u Usage) Since(before Usage) Usage {
	return Usage{u.Front.since(before.Front), u.Redis.since(before.Redis)}
}

func (t Totals) since(before Totals) Totals {
	growth := Totals{CPU: t.CPU - before.CPU, Resident: t.Resident, Info: Figures{}}
	for name, value := range t.Info {
		growth.Info[name] = value - before.Info[name]
	}
	return growth
}

// Renewals returns how many renewals Redis ran. Redis also counts the commands inside
// a script, so where scripts renew, only the scripts are counted here.
func (u Usage) Renewals() float64 {
	calls := u.Redis.Info
	if scripts := calls["cmdstat_eval"] + calls["cmdstat_evalsha"]; scripts > 0 {
		return scripts
	}
	return calls["cmdstat_pexpire"] + calls["cmdstat_getex"]
}

// Writes returns how many changes Redis made to its data, which is what it replicates.
// Only a snapshot would reset the count, and a rig takes none.
func (u Usage) Writes() float64 { return u.Redis.Info["rdb_changes_since_last_save"] }

// Received returns how many bytes Redis read from its clients.
func (u Usage) Received() float64 { return u.Redis.Info["total_net_input_bytes"] }

// LocalHits returns how many reads cache mode answered from the local cache.
func (u Usage) LocalHits() float64 { return u.Front.Info["tti_cache_hits"] }

// CheckHits fails unless the servers answered so many reads, and found every key.
func (u Usage) CheckHits(reads int) error {
	front, redis := u.Front.Info, u.Redis.Info
	if misses := front["keyspace_misses"] + redis["keyspace_misses"]; misses > 0 {
		return fmt.Errorf("%.0f lookups missed in %d reads", misses, reads)
	}
	// Cache mode's misses of one key may share a single fetch from Redis.
	fetched := max(redis["keyspace_hits"], front["tti_cache_misses"])
	if hits := front["keyspace_hits"] + u.LocalHits() + fetched; hits < float64(reads) {
		return fmt.Errorf("the servers counted %.0f hits for %d reads", hits, reads)
	}
	return nil
}
