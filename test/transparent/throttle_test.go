package transparent

import (
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// throttle is a relay that limits the bandwidth of each connection, in each direction.
type throttle struct {
	addr     string
	rate     atomic.Int64 // bytes a second; 0 is no limit
	received atomic.Int64 // bytes passed on from the server, over all connections
}

func startThrottle(t *testing.T, target string) *throttle {
	th := &throttle{}
	th.addr = serveInFront(t, target, func(client, server net.Conn) {
		// Or else the kernel would take much of an upload at once.
		_ = client.(*net.TCPConn).SetReadBuffer(128 << 10)
		go th.pump(server, client, new(atomic.Int64))
		th.pump(client, server, &th.received)
	})
	return th
}

func (th *throttle) pump(to, from net.Conn, passed *atomic.Int64) {
	defer func() { _ = to.Close() }()
	buf := make([]byte, 32<<10)
	for {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		passed.Add(int64(n))
		if _, err := to.Write(buf[:n]); err != nil {
			return
		}
		if rate := th.rate.Load(); rate > 0 {
			time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
		}
	}
}

// serveInFront listens on a free port, and gives serve each client with a connection
// to target. Both are closed when it returns.
func serveInFront(t *testing.T, target string, serve func(client, server net.Conn)) (addr string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer func() { _ = client.Close() }()
				if server, err := net.Dial("tcp", target); err == nil {
					serve(client, server)
					_ = server.Close()
				}
			}()
		}
	}()
	return listener.Addr().String()
}
