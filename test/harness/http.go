package harness

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// Get asks the proxy's HTTP port for a path.
func (p *Proxy) Get(t testing.TB, path string) (status int, body string) {
	t.Helper()
	response, err := http.Get("http://" + p.HTTPAddr + path)
	Check(t, err)
	raw, err := io.ReadAll(response.Body)
	Check(t, err)
	Check(t, response.Body.Close())
	return response.StatusCode, string(raw)
}

// Metric returns the value of one series, which is named with its labels and without "ttiproxy_".
func (p *Proxy) Metric(t testing.TB, series string) float64 {
	t.Helper()
	return p.sample(t, "ttiproxy_"+series)
}

// AllocatedMB returns how much memory the proxy has allocated so far, whether or not it has used it.
func (p *Proxy) AllocatedMB(t testing.TB) int {
	t.Helper()
	return int(p.sample(t, "go_memstats_alloc_bytes_total")) >> 20
}

func (p *Proxy) sample(t testing.TB, series string) float64 {
	t.Helper()
	_, body := p.Get(t, "/metrics")
	_, rest, found := strings.Cut(body, "\n"+series+" ")
	if !found {
		t.Fatalf("no series %s in:\n%s", series, body)
	}
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	Check(t, err)
	return value
}
