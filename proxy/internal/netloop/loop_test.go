package netloop

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// opaque hides a socket's descriptor, as TLS does.
type opaque struct{ net.Conn }

// echo returns whole lines, reads no further while its peer does not, and closes
// once the peer has finished and has had everything.
type echo struct {
	conn  *Conn
	ended error
	done  chan error
}

func (e *echo) Received(in []byte) int {
	n := bytes.LastIndexByte(in, '\n') + 1
	e.conn.Write(in[:n])
	e.conn.Pause(e.conn.Buffered() > 1<<10)
	return n
}

func (e *echo) Drained() {
	if e.conn.Pause(false); e.ended != nil {
		e.conn.Close()
		e.done <- e.ended
	}
}

func (e *echo) Ended(err error) {
	e.ended = err
	e.conn.Wake()
}

func eachTransport(t *testing.T, test func(t *testing.T, peer *net.TCPConn, done <-chan error)) {
	for name, wrap := range map[string]func(net.Conn) net.Conn{
		"polled": func(c net.Conn) net.Conn { return c },
		"pumped": func(c net.Conn) net.Conn { return opaque{c} },
	} {
		t.Run(name, func(t *testing.T) {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			harness.Check(t, err)
			peer, err := net.Dial("tcp", listener.Addr().String())
			harness.Check(t, err)
			conn, err := listener.Accept()
			harness.Check(t, errors.Join(err, listener.Close(), peer.SetDeadline(time.Now().Add(harness.Patience))))
			loop, err := New()
			harness.Check(t, err)
			e := &echo{done: make(chan error, 1)}
			e.conn, err = loop.Adopt(wrap(conn), e)
			harness.Check(t, err)
			stopped := make(chan struct{})
			go func() {
				defer close(stopped)
				loop.Run(func() time.Duration { return time.Hour })
				loop.Close(e.conn.Close)
			}()
			defer func() {
				_ = peer.Close()
				loop.Post(loop.Stop)
				<-stopped
				if loop.Post(func() {}) {
					t.Error("a closed loop took a post")
				}
			}()
			test(t, peer.(*net.TCPConn), e.done)
		})
	}
}

func TestBytesSurviveSplitsBackpressureAndHalfClose(t *testing.T) {
	eachTransport(t, func(t *testing.T, peer *net.TCPConn, done <-chan error) {
		random := rand.New(rand.NewPCG(1, 2))
		var sent []byte
		for len(sent) < 16<<20 {
			sent = append(append(sent, bytes.Repeat([]byte{byte('a' + random.IntN(26))}, random.IntN(1<<random.IntN(20)))...), '\n')
		}
		wrote := make(chan error, 1)
		go func() {
			var err error
			for rest := sent; len(rest) > 0 && err == nil; {
				var n int
				n, err = peer.Write(rest[:min(len(rest), 1+random.IntN(100_000))])
				rest = rest[n:]
			}
			wrote <- errors.Join(err, peer.CloseWrite())
		}()
		got, err := io.ReadAll(peer)
		harness.Check(t, errors.Join(err, <-wrote))
		if !bytes.Equal(got, sent) {
			t.Errorf("got %d bytes that differ from the %d sent", len(got), len(sent))
		}
		if err := <-done; !errors.Is(err, io.EOF) {
			t.Errorf("ended with %v, want EOF", err)
		}
	})
}

func TestAPausedConnectionStillEndsWhenItsPeerResets(t *testing.T) {
	eachTransport(t, func(t *testing.T, peer *net.TCPConn, done <-chan error) {
		for line := append(make([]byte, 1<<16), '\n'); ; { // until both directions are full
			harness.Check(t, peer.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
			if _, err := peer.Write(line); err != nil {
				break
			}
		}
		harness.Check(t, errors.Join(peer.SetLinger(0), peer.Close()))
		select {
		case err := <-done:
			if err == nil {
				t.Error("it ended without a cause")
			}
		case <-time.After(harness.Patience):
			t.Error("the connection never ended")
		}
	})
}

func TestBufferIsAQueueAndHoldsNothingWhenEmpty(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var pool bufferPool
	var b buffer
	var want []byte
	for i := range 5000 {
		more := bytes.Repeat([]byte{byte(i)}, random.IntN(3000))
		b.append(&pool, more)
		want = append(want, more...)
		n := min(len(want), random.IntN(3200))
		b.consume(&pool, n)
		if want = want[n:]; !bytes.Equal(b.bytes(), want) || len(want) == 0 && b.data != nil {
			t.Fatalf("step %d: holds %d bytes in %d, want %d", i, b.len(), cap(b.data), len(want))
		}
	}
}
