package netloop

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ttiproxy/ttiproxy/proxy/internal/budget"
	"github.com/ttiproxy/ttiproxy/proxy/internal/tlswire"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// opaque hides a socket's descriptor, as on a system without epoll.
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

// A peer is the other end of the loop's connection.
type peer interface {
	net.Conn
	CloseWrite() error
}

func eachTransport(t *testing.T, test func(t *testing.T, peer peer, socket *net.TCPConn, done <-chan error)) {
	ca := harness.NewCA(t)
	secure := func(version uint16) func(net.Conn, *net.TCPConn) (net.Conn, peer) {
		return func(c net.Conn, socket *net.TCPConn) (net.Conn, peer) {
			config := ca.ClientConfig()
			config.ServerName, config.MaxVersion = "localhost", version
			server := tls.Server(tlswire.Over(c), &tls.Config{Certificates: []tls.Certificate{ca.Issue().TLS}})
			client, shaken := tls.Client(socket, config), make(chan error)
			go func() { shaken <- client.Handshake() }()
			harness.Check(t, errors.Join(server.Handshake(), <-shaken))
			return server, client
		}
	}
	for name, wrap := range map[string]func(net.Conn, *net.TCPConn) (net.Conn, peer){
		"polled":  func(c net.Conn, socket *net.TCPConn) (net.Conn, peer) { return c, socket },
		"pumped":  func(c net.Conn, socket *net.TCPConn) (net.Conn, peer) { return opaque{c}, socket },
		"TLS 1.2": secure(tls.VersionTLS12),
		"TLS 1.3": secure(tls.VersionTLS13),
	} {
		t.Run(name, func(t *testing.T) {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			harness.Check(t, err)
			peer, err := net.Dial("tcp", listener.Addr().String())
			harness.Check(t, err)
			conn, err := listener.Accept()
			harness.Check(t, errors.Join(err, listener.Close(), peer.SetDeadline(time.Now().Add(harness.Patience))))
			socket := peer.(*net.TCPConn)
			conn, other := wrap(conn, socket)
			loop, err := New(budget.New(8<<20, true))
			harness.Check(t, err)
			e := &echo{done: make(chan error, 1)}
			e.conn, err = loop.Adopt(conn, e)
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
				if used := loop.Budget.Used(); used != 0 {
					t.Errorf("%d bytes are still charged", used)
				}
			}()
			test(t, other, socket, e.done)
		})
	}
}

func TestBytesSurviveSplitsBackpressureAndHalfClose(t *testing.T) {
	eachTransport(t, func(t *testing.T, peer peer, _ *net.TCPConn, done <-chan error) {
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
	eachTransport(t, func(t *testing.T, peer peer, socket *net.TCPConn, done <-chan error) {
		for line := append(make([]byte, 1<<16), '\n'); ; { // until both directions are full
			harness.Check(t, peer.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
			if _, err := peer.Write(line); err != nil {
				break
			}
		}
		harness.Check(t, errors.Join(socket.SetLinger(0), socket.Close()))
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
	pool := bufferPool{budget: budget.New(1<<20, true)}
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
