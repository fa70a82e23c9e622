package pipeline

import (
	"strings"
	"testing"
)

func TestOrder(t *testing.T) {
	type (
		order = Order[string, string]
		route = Route[string, string]
	)
	const read, write = true, false
	a, b := route{"shared", "a", 0}, route{"shared", "b", 0}
	ownA, ownB := route{"own", "a", 0}, route{"own", "b", 0}
	probes := []struct {
		name  string
		route route
		reads bool
	}{
		{"read-a", a, read}, {"write-a", a, write}, {"read-b", b, read}, {"write-b", b, write},
		{"own-a", ownA, write}, {"own-b", ownB, read}, {"reconnected-a", route{"shared", "a", 1}, read},
	}

	// One history, with what may be sent after each of its events.
	const anything = "read-a write-a read-b write-b own-a own-b reconnected-a"
	var o order
	for _, step := range []struct {
		event        string
		do           func()
		state, allow string
	}{
		{"nothing", func() {}, "idle detoured", anything},
		{"a read leaves for a", func() { o.Depart(a, read) }, "", "read-a write-a read-b write-b"},
		{"a write leaves for b", func() { o.Depart(b, write) }, "writing", "read-a read-b write-b"},
		{"another read leaves for a", func() { o.Depart(a, read) }, "writing", "read-a read-b write-b"},
		{"a read arrives", func() { o.Arrive(read, false) }, "writing", "read-a read-b write-b"},
		{"the write is redirected", o.Detour, "writing", ""},
		{"and arrives", func() { o.Arrive(write, true) }, "", "read-a write-a read-b write-b"},
		{"the other read is asked again", o.Detour, "detoured", ""},
		{"over the client's own connection", func() { o.Regroup("own") }, "", "own-a"},
		{"and arrives", func() { o.Arrive(read, false) }, "idle detoured", anything},
		{"a read leaves on a new connection", func() { o.Depart(route{"shared", "a", 1}, read) }, "", "reconnected-a"},
	} {
		step.do()
		var state, allow []string
		for i, holds := range []bool{o.Idle(), o.Writing(), o.AllDetoured()} {
			if holds {
				state = append(state, []string{"idle", "writing", "detoured"}[i])
			}
		}
		for _, probe := range probes {
			if o.Allows(probe.route, probe.reads, probe.route.Profile == "own") {
				allow = append(allow, probe.name)
			}
		}
		want(t, step.event+": state", strings.Join(state, " "), step.state)
		want(t, step.event+": allows", strings.Join(allow, " "), step.allow)
		want(t, step.event+": follows", o.Follows("shared", 0), strings.Contains(step.allow, "read-a"))
	}
}
