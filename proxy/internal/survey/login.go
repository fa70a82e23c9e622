package survey

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
)

// A refusedError says that a node answers, but that the check can go no further.
type refusedError struct{ addr, finding string }

func (e refusedError) Error() string { return e.addr + " " + e.finding }

func stillLoading(addr string) error {
	return refusedError{addr, "is still loading its data (LOADING), and serves no command until it has"}
}

func notForPlainURL(addr string) error {
	return endpoint.TopologyError{Addr: addr, Finding: "is a Cluster node; use redis+cluster://"}
}

// logIn returns a connection on which the proxy's AUTH, if it has one, has gone alone.
func (c *checker) logIn(ctx context.Context, addr string) (*wire, error) {
	w, err := c.dial(ctx, addr)
	creds := c.endpoint.Credentials()
	if err != nil || creds == (endpoint.Credentials{}) {
		return w, err
	}
	auth := []string{"AUTH", creds.Password}
	if creds.User != "" {
		auth = []string{"AUTH", creds.User, creds.Password}
	}
	reply, err := w.do(auth...)
	if err == nil && reply.IsError() {
		err = refusedError{addr, "refuses the proxy's AUTH: " + quote(reply, cmp.Or(creds.Password, creds.User)) + c.endpoint.LoginHint(creds)}
	}
	if err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

// tryHandshake sets up a connection as the proxy does.
func (c *checker) tryHandshake(ctx context.Context, addr string) error {
	w, err := c.logIn(ctx, addr)
	if err != nil {
		return err
	}
	defer w.close()
	var steps []string
	if c.Cache {
		steps = append(steps, "HELLO 3")
	}
	if db := c.endpoint.DB(); db != 0 {
		steps = append(steps, "SELECT "+strconv.Itoa(db))
	}
	if c.Cache {
		steps = append(steps, "CLIENT TRACKING ON")
	}
	for _, step := range append(steps, "PING") {
		reply, err := w.do(strings.Fields(step)...)
		if err != nil {
			return err
		}
		switch {
		case !reply.IsError():
		case reply.HasCode("LOADING"):
			return stillLoading(addr)
		case strings.HasPrefix(step, "SELECT"):
			return refusedError{addr, fmt.Sprintf("refuses the URL's database: %s: %s", step, quote(reply, ""))}
		case c.Cache:
			c.problem("cache mode needs CLIENT TRACKING over RESP3, and PING, but the server refuses %s: %s", step, quote(reply, ""))
		}
	}
	return nil
}

// tryConfig looks for CONFIG, by which the proxy learns who may change its settings.
func (c *checker) tryConfig(w *wire) error {
	reply, err := w.do("CONFIG", "GET", probeWord)
	if err == nil && reply.IsUnknownCommand() {
		c.warning("the server has no CONFIG, so TTI.RELOAD and TTI.CONFIG SET are refused; the file and SIGHUP still reload the rules")
	}
	return err
}
