package upstream

// A queue holds a connection's messages in the order of their replies.
type queue struct {
	items []Message
	head  int
	sent  int // how many have been written
}

func (q *queue) all() []Message  { return q.items[q.head:] }
func (q *queue) empty() bool     { return q.head == len(q.items) }
func (q *queue) first() *Message { return &q.items[q.head] }

func (q *queue) push(m Message) {
	if len(q.items) == cap(q.items) && q.head > len(q.items)/2 {
		n := copy(q.items, q.all())
		clear(q.items[n:])
		q.items, q.head = q.items[:n], 0
	}
	q.items = append(q.items, m)
}

func (q *queue) pop() Receiver {
	receiver := q.items[q.head].Receiver
	q.items[q.head] = Message{}
	q.sent = max(q.sent-1, 0)
	if q.head++; q.empty() {
		q.items, q.head = q.items[:0], 0
	}
	return receiver
}
