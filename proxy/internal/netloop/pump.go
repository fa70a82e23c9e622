package netloop

import "net"

const (
	pumpReadSize  = 16 << 10  // one TLS record
	pumpWriteSize = 256 << 10 // so that a long write shows its progress
)

// A pump is the transport for any net.Conn: a goroutine in each direction does
// the blocking calls and posts the outcome to the loop.
type pump struct {
	c       *Conn
	conn    net.Conn
	readOn  chan struct{} // lets the reader reuse its buffer
	writes  chan []byte   // nil asks for the end of output
	sending buffer        // taken from the Conn, for the writer
	stalled bool          // the reader waits for the Conn to be unpaused
}

func newPump(c *Conn, conn net.Conn) *pump {
	p := &pump{c: c, conn: conn, readOn: make(chan struct{}, 1), writes: make(chan []byte, 2)}
	c.loop.pumped++
	c.loop.pumps.Go(p.read)
	c.loop.pumps.Go(p.write)
	return p
}

func (p *pump) read() {
	buf := make([]byte, pumpReadSize)
	var n int
	var err error
	deliver := func() {
		if n > 0 && !p.c.closed {
			p.c.receive(buf[:n])
		}
		if err != nil {
			p.c.end(err)
		}
		p.stalled = err == nil
		p.update()
	}
	for open := true; open; _, open = <-p.readOn {
		n, err = p.conn.Read(buf)
		if !p.c.loop.Post(deliver) {
			return
		}
	}
}

func (p *pump) update() {
	if p.stalled && !p.c.Paused() && !p.c.closed {
		p.stalled = false
		p.readOn <- struct{}{}
	}
}

func (p *pump) write() {
	for data := range p.writes {
		if data == nil {
			if half, ok := p.conn.(interface{ CloseWrite() error }); ok {
				_ = half.CloseWrite() // a peer that is gone needs no telling
			}
			continue
		}
		_, err := p.conn.Write(data)
		p.c.loop.Post(func() {
			if p.c.closed {
				return
			}
			p.sending.consume(&p.c.loop.buffers, len(data))
			p.c.sent += uint64(len(data))
			if err != nil {
				p.c.broken = true
				p.c.Pause(false) // so that the reader finds the end too
			}
			p.c.flush()
		})
	}
}

func (p *pump) send() {
	c := p.c
	if data := c.out.next(); p.sending.len() == 0 && len(data) > 0 {
		data = data[:min(len(data), pumpWriteSize)]
		p.sending.append(&c.loop.buffers, data)
		c.out.consume(c.loop, len(data))
		p.writes <- p.sending.bytes()
	}
}

func (p *pump) sendNow([]byte) int { return 0 }
func (p *pump) forgetFull()        {}
func (p *pump) unsent() int        { return p.sending.len() }
func (p *pump) closeWrite()        { p.writes <- nil }

func (p *pump) close() {
	p.c.loop.pumped--
	close(p.readOn)
	close(p.writes)
	p.c.loop.Budget.Charge(-cap(p.sending.data)) // the writer may still be reading it
	// Closing a TLS connection writes to it, which may wait for the peer.
	conn := p.conn
	if wrapper, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = wrapper.NetConn()
	}
	_ = conn.Close() // nothing is owed any more
}
