// Package pipeline orders and bounds one client's requests.
//
// A [Queue] keeps the replies in the order of the commands, an [Order] says when a
// request may follow those in flight, and a [Flow] says how many the client may have.
package pipeline

import "iter"

// An Entry is a request's place in a Queue. It is part of the Request that it points to.
type Entry[Request any] struct {
	Request *Request
	// Out is the reply, while earlier ones are outstanding.
	Out []byte
	// Late, unless nil, makes the reply once all earlier ones were written.
	Late  func(dst []byte) []byte
	Muted bool // its reply is dropped
	Done  bool // nothing more will be added to Out

	holds  bool
	weight int
	next   *Entry[Request]
}

// A Sink takes what leaves a Queue.
type Sink[Request any] interface {
	Write(reply []byte)
	Release(*Request)
}

// A Queue holds a client's requests until their replies are written. The zero value is empty.
type Queue[Request any] struct {
	head, tail *Entry[Request]
	unsent     *Entry[Request] // the first that has yet to be sent
	length     int
	weight     int
	holds      int // reasons to take no further command
}

// Push adds an entry that weighs that many bytes. If it holds, the queue is not Open
// until it has left.
func (q *Queue[Request]) Push(e *Entry[Request], weight int, holds bool) {
	e.weight, e.holds = weight, holds
	q.length++
	q.weight += weight
	if holds {
		q.holds++
	}
	if q.tail == nil {
		q.head = e
	} else {
		q.tail.next = e
	}
	if q.tail = e; q.unsent == nil {
		q.unsent = e
	}
}

// Burden adds to the weight of the last entry.
func (q *Queue[Request]) Burden(weight int) {
	q.tail.weight += weight
	q.weight += weight
}

// Hold keeps the queue from being Open until Unhold.
func (q *Queue[Request]) Hold() { q.holds++ }

// Unhold undoes one Hold.
func (q *Queue[Request]) Unhold() { q.holds-- }

// Open reports whether nothing holds the queue and all of it has been sent.
func (q *Queue[Request]) Open() bool { return q.holds == 0 && q.unsent == nil }

// Empty reports whether no reply is owed.
func (q *Queue[Request]) Empty() bool { return q.head == nil }

// First returns the entry whose reply is next, or nil.
func (q *Queue[Request]) First() *Entry[Request] { return q.head }

// Last returns the latest entry, or nil.
func (q *Queue[Request]) Last() *Entry[Request] { return q.tail }

// Unsent returns the first entry that has yet to be sent, or nil.
func (q *Queue[Request]) Unsent() *Entry[Request] { return q.unsent }

// MarkSent moves on from that entry.
func (q *Queue[Request]) MarkSent() { q.unsent = q.unsent.next }

// Sent yields the entries before the first unsent one.
func (q *Queue[Request]) Sent() iter.Seq[*Entry[Request]] { return q.between(q.head, q.unsent) }

// Waiting yields the others.
func (q *Queue[Request]) Waiting() iter.Seq[*Entry[Request]] { return q.between(q.unsent, nil) }

// All yields every entry.
func (q *Queue[Request]) All() iter.Seq[*Entry[Request]] { return q.between(q.head, nil) }

func (q *Queue[Request]) between(first, end *Entry[Request]) iter.Seq[*Entry[Request]] {
	return func(yield func(*Entry[Request]) bool) {
		for e := first; e != end && yield(e); e = e.next {
		}
	}
}

// Cancel drops the entries that have yet to be sent, without a reply.
func (q *Queue[Request]) Cancel() {
	for e := range q.Waiting() {
		e.Done, e.Muted = true, true
	}
}

// Flush writes the replies whose turn has come, and releases the requests that are done.
func (q *Queue[Request]) Flush(sink Sink[Request]) {
	for e := q.head; e != nil; e = q.head {
		if e.Late != nil {
			e.Out = e.Late(e.Out)
		}
		if len(e.Out) > 0 && !e.Muted {
			sink.Write(e.Out)
		}
		if len(e.Out) > HighWater { // the sink may keep it
			e.Out = nil
		}
		if e.Out = e.Out[:0]; !e.Done {
			return
		}
		if q.unsent == e {
			q.unsent = e.next
		}
		q.head = e.next
		q.length--
		q.weight -= e.weight
		if e.holds {
			q.holds--
		}
		sink.Release(e.Request)
	}
	q.tail = nil
}
