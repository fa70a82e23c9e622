package harness

import "testing"

func wantValue(t *testing.T, n *Node, key, want string) {
	t.Helper()
	if got, err := n.Do("GET", key); err != nil || got.Text != want {
		t.Fatalf("GET %s: got %q, %v; want %q", key, got, err, want)
	}
}

func TestClusterReshardsAndFailsOver(t *testing.T) {
	t.Parallel()
	c := StartClusterWith(t, TopologyOptions{Replicas: true, Relayed: true, Password: "pw", CA: NewCA(t)})
	first, err := c.Owner("k")
	Check(t, err)
	_, err = first.Do("SET", "k", "v")
	Check(t, err)

	Check(t, c.MoveSlot("k"))
	Check(t, c.Settle())
	second, err := c.Owner("k")
	Check(t, err)
	if second == first {
		t.Fatal("the slot did not move")
	}
	Check(t, second.AwaitReplica())
	second.Kill()
	third, err := c.Failover(second)
	Check(t, err)
	wantValue(t, third, "k", "v")
}

func TestSentinelFailsOverAndBack(t *testing.T) {
	t.Parallel()
	g := StartSentinel(t, TopologyOptions{Relayed: true, Password: "pw", CA: NewCA(t)})
	_, err := g.Primary().Do("SET", "k", "v")
	Check(t, err)
	for _, want := range []*Node{g.Nodes[1], g.Nodes[0]} {
		Check(t, g.Primary().AwaitReplica())
		_, err := g.Failover()
		Check(t, err)
		Check(t, g.Settle())
		if !want.IsPrimary() {
			t.Fatal("the replica was not promoted")
		}
		wantValue(t, want, "k", "v")
	}
}
