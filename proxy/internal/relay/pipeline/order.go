package pipeline

// A Route is the way that a request takes. Requests with equal routes share a connection.
type Route[Profile, Node comparable] struct {
	Profile Profile // the kind of connection
	Node    Node
	Epoch   int // changes when the same profile and node may give another connection
}

// An Order knows what a client has in flight. The zero value has nothing.
type Order[Profile, Node comparable] struct {
	// Last is the route of the latest request, and WriteNode the node of the latest write.
	Last      Route[Profile, Node]
	WriteNode Node

	inFlight, writes, detours, tentative int
}

// Idle reports whether nothing is in flight.
func (o *Order[Profile, Node]) Idle() bool { return o.inFlight == 0 }

// Writing reports whether a write is in flight.
func (o *Order[Profile, Node]) Writing() bool { return o.writes > 0 }

// Follows reports whether all that is in flight has this profile, and is still on its
// first connection.
func (o *Order[Profile, Node]) Follows(profile Profile, epoch int) bool {
	return o.inFlight == 0 || profile == o.Last.Profile && epoch == o.Last.Epoch && o.detours == 0
}

// Allows reports whether a request cannot overtake one in flight in a way that the
// client could notice. One connection keeps order by itself. In a Cluster, reads may pass
// requests to other nodes, but writes stay in order. So does all on the client's own
// connections, where a push must not pass a reply that is held back.
func (o *Order[Profile, Node]) Allows(route Route[Profile, Node], reads, own bool) bool {
	switch {
	case o.inFlight == 0:
		return true
	case !o.Follows(route.Profile, route.Epoch):
		return false
	case own:
		return route.Node == o.Last.Node
	}
	return reads || o.writes == 0 || route.Node == o.WriteNode
}

// Depart notes a request that is being sent.
func (o *Order[Profile, Node]) Depart(route Route[Profile, Node], reads bool) {
	o.inFlight++
	if o.Last = route; !reads {
		o.writes++
		o.WriteNode = route.Node
	}
}

// Detour notes that a request in flight is being sent a second time, so that later ones
// must not pass it. It counts once for each request.
func (o *Order[Profile, Node]) Detour() { o.detours++ }

// AllDetoured reports whether that holds for every request in flight.
func (o *Order[Profile, Node]) AllDetoured() bool { return o.detours == o.inFlight }

// Regroup notes that all detours have led to one connection, with this profile.
func (o *Order[Profile, Node]) Regroup(profile Profile) { o.detours, o.Last.Profile = 0, profile }

// Arrive notes that a request is done.
func (o *Order[Profile, Node]) Arrive(reads, detoured bool) {
	o.inFlight--
	if !reads {
		o.writes--
	}
	if detoured {
		o.detours--
	}
}

// Doubt notes that a request in flight may yet have to be sent again, so that only what can
// be sent again with it may follow. Resolve undoes that.
func (o *Order[Profile, Node]) Doubt() { o.tentative++ }

// Resolve notes that such a request is done.
func (o *Order[Profile, Node]) Resolve() { o.tentative-- }

// InDoubt reports whether any is in flight.
func (o *Order[Profile, Node]) InDoubt() bool { return o.tentative > 0 }
