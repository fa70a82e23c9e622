package serve

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
)

// A pipeListener accepts the connections put into it, without a network.
type pipeListener chan net.Conn

func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }
func (l pipeListener) Close() error   { close(l); return nil }

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func TestHTTPEndsConnectionsThatPassALimit(t *testing.T) {
	const start = "GET / HTTP/1.1\r\nHost: h\r\n"
	for name, c := range map[string]struct {
		request, answer string
		within          time.Duration
	}{
		"silent":         {"", "", httpReadTimeout},
		"endless header": {start, "", httpReadTimeout},
		"endless body":   {start + "Content-Length: 9\r\n\r\n", "", httpReadTimeout},
		"idle":           {start + "\r\n", "HTTP/1.1 200", httpIdleTimeout},
		"huge header":    {start + "X: " + strings.Repeat("x", 2*httpMaxHeader), "HTTP/1.1 431", time.Second},
		"huge body":      {start + "Content-Length: 999999\r\n\r\n" + strings.Repeat("x", 999999), "HTTP/1.1 400", time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			listener := make(pipeListener)
			defer serveHTTP(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if _, err := io.Copy(io.Discard, r.Body); err != nil {
					w.WriteHeader(http.StatusBadRequest)
				}
			}), false, zap.NewNop())()
			client, server := net.Pipe()
			listener <- server
			began := time.Now()
			go func() { _, _ = io.WriteString(client, c.request) }()
			answer, err := io.ReadAll(client)
			if took := time.Since(began); err != nil || took > c.within || !strings.HasPrefix(string(answer), c.answer) {
				t.Errorf("%s: closed after %v with %.20q, %v", name, took, answer, err)
			}
		})
	}
}
