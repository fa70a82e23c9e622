package harness

import (
	"slices"
	"strconv"
)

// Migration is one slot on its way between two primaries of a live Cluster. Until
// Finish, From answers ASK for the keys that it does not hold.
type Migration struct {
	From, To *Node

	cluster *Cluster
	slot    string
}

// BeginMigration starts to move key's slot to another primary. No key moves yet.
func (c *Cluster) BeginMigration(key string) (*Migration, error) {
	slot, from, err := c.locate(key)
	if err != nil {
		return nil, err
	}
	primaries := c.Primaries()
	to := primaries[(slices.Index(primaries, from)+1)%len(primaries)]
	if _, err := to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", c.ids[from]); err != nil {
		return nil, err
	}
	if _, err := from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", c.ids[to]); err != nil {
		return nil, err
	}
	return &Migration{From: from, To: to, cluster: c, slot: slot}, nil
}

// MoveSlot moves key's slot to another primary, from start to finish.
func (c *Cluster) MoveSlot(key string) error {
	m, err := c.BeginMigration(key)
	if err != nil {
		return err
	}
	if err := m.Finish(); err != nil {
		return err
	}
	return c.Settle() // or the next owner might claim its slot with an epoch that is too old
}

// Move moves these keys of the slot.
func (m *Migration) Move(keys ...string) error {
	host, port := splitAddr(m.To.Addr)
	command := []string{"MIGRATE", host, port, "", "0", strconv.FormatInt(Patience.Milliseconds(), 10), "REPLACE"}
	if m.To.password != "" {
		command = append(command, "AUTH", m.To.password)
	}
	_, err := m.From.Do(slices.Concat(command, []string{"KEYS"}, keys)...)
	return err
}

// Finish moves the remaining keys in small batches, and hands the slot over.
func (m *Migration) Finish() error {
	for {
		keys, err := m.From.Do("CLUSTER", "GETKEYSINSLOT", m.slot, "10")
		if err != nil {
			return err
		}
		if len(keys.Elems) == 0 {
			break
		}
		if err := m.Move(keys.Strings()...); err != nil {
			return err
		}
	}
	// The new owner must hear first, or the two would redirect to each other.
	for _, n := range append([]*Node{m.To, m.From}, m.cluster.Primaries()...) {
		if _, err := n.Do("CLUSTER", "SETSLOT", m.slot, "NODE", m.cluster.ids[m.To]); err != nil {
			return err
		}
	}
	return nil
}
