package serve

import (
	"errors"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"go.uber.org/zap"
)

const (
	httpReadTimeout  = 5 * time.Second
	httpWriteTimeout = 10 * time.Second // a timed profile adds its own length
	httpIdleTimeout  = 90 * time.Second // outlasts the usual scrape intervals
	httpMaxHeader    = 16 << 10
	httpMaxBody      = 64 << 10
)

// serveHTTP serves the operations endpoints until stop is called.
func serveHTTP(listener net.Listener, endpoints http.Handler, profiles bool, log *zap.Logger) (stop func()) {
	server := newHTTPServer(endpoints, profiles, log)
	log.Info("serving http", zap.Stringer("address", listener.Addr()))
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("http server failed", zap.Error(err))
		}
	}()
	return func() { _ = server.Close() }
}

func newHTTPServer(endpoints http.Handler, profiles bool, log *zap.Logger) *http.Server {
	mux := http.NewServeMux()
	mux.Handle("/", endpoints)
	if profiles {
		// There is no cmdline: the arguments may hold passwords.
		mux.HandleFunc("/debug/pprof/", pprof.Index)
		mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
		mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	}
	return &http.Server{
		Handler:        http.MaxBytesHandler(mux, httpMaxBody),
		ReadTimeout:    httpReadTimeout,
		WriteTimeout:   httpWriteTimeout,
		IdleTimeout:    httpIdleTimeout,
		MaxHeaderBytes: httpMaxHeader,
		ErrorLog:       zap.NewStdLog(log),
	}
}
