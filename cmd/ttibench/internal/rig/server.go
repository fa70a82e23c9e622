package rig

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Do runs one command on a new connection. An error reply is an error.
func (s Server) Do(args ...string) (harness.Reply, error) {
	c, err := harness.Dial(s.Addr)
	if err != nil {
		return harness.Reply{}, err
	}
	defer c.Close()
	return Do(c, args...)
}

// Do runs one command on c. An error reply is an error.
func Do(c *harness.Client, args ...string) (harness.Reply, error) {
	reply, err := c.Do(args...)
	if err == nil && reply.IsError() {
		err = fmt.Errorf("%s got the reply %s", args[0], reply)
	}
	return reply, err
}

// Figures are a server's own numbers, by name.
type Figures map[string]float64

// Info returns the numeric fields of an INFO section, and for each cmdstat_ field
// its calls. It fails if one of the needed fields is missing.
func (s Server) Info(section string, needed ...string) (Figures, error) {
	reply, err := s.Do("INFO", section)
	if err != nil {
		return nil, err
	}
	return parseFigures(reply.Text, ":", needed)
}

// Metrics returns the values of /metrics. It fails if one of the needed is missing.
func (s Server) Metrics(needed ...string) (Figures, error) {
	client := http.Client{Timeout: harness.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + s.HTTPAddr + "/metrics")
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	return parseFigures(string(text), " ", needed)
}

func parseFigures(text, separator string, needed []string) (Figures, error) {
	figures := Figures{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), separator)
		if stats, ok := strings.CutPrefix(value, "calls="); ok {
			value, _, _ = strings.Cut(stats, ",")
		}
		if n, err := strconv.ParseFloat(value, 64); err == nil {
			figures[name] = n
		}
	}
	for _, name := range needed {
		if _, ok := figures[name]; !ok {
			return nil, fmt.Errorf("the server does not report %s", name)
		}
	}
	return figures, nil
}
