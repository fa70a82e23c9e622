package harness

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// ProxyOptions says how to run ttiproxy. Unless Args or Env name a listen address,
// it gets a free loopback port.
type ProxyOptions struct {
	Binary string // defaults to Binary()
	Args   []string
	Env    []string // NAME=value; the caller's own TTIPROXY_ variables are not inherited
}

// Proxy is a ttiproxy process. Its addresses are read from its JSON log.
type Proxy struct {
	*Process
	Addr     string // of the first listener
	HTTPAddr string // of --http, if that was given in Args or Env
	opts     ProxyOptions
}

// Command returns the unstarted command for exactly these options, for running
// subcommands and start-ups that are meant to fail.
func (o ProxyOptions) Command() (*exec.Cmd, error) {
	if o.Binary == "" {
		var err error
		if o.Binary, err = Binary(); err != nil {
			return nil, err
		}
	}
	cmd := exec.Command(o.Binary, o.Args...)
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TTIPROXY_") })
	// By default the race detector sleeps for a second at exit.
	cmd.Env = slices.Concat([]string{"GORACE=atexit_sleep_ms=0"}, inherited, o.Env)
	return cmd, nil
}

func (o ProxyOptions) sets(setting string) bool {
	return slices.ContainsFunc(slices.Concat(o.Args, o.Env), func(s string) bool {
		name, _, _ := strings.Cut(s, "=")
		return name == "--"+setting || name == "TTIPROXY_"+strings.ToUpper(setting)
	})
}

// LaunchProxy starts ttiproxy and waits until it listens.
func LaunchProxy(opts ProxyOptions) (*Proxy, error) {
	p := &Proxy{opts: opts}
	if err := p.launch(); err != nil {
		return nil, err
	}
	return p, nil
}

// StartProxy starts ttiproxy with these flags, for the length of the test. A data
// race or a panic in it fails the test.
func StartProxy(t testing.TB, args ...string) *Proxy {
	t.Helper()
	return StartProxyWith(t, ProxyOptions{Args: args})
}

// StartProxyWith is StartProxy with all options.
func StartProxyWith(t testing.TB, opts ProxyOptions) *Proxy {
	t.Helper()
	p, err := LaunchProxy(opts)
	Check(t, err)
	t.Cleanup(func() {
		p.Kill()
		if err := p.Crashed(); err != nil {
			t.Error(err)
		} else if logs := p.Logs(); t.Failed() {
			t.Logf("end of ttiproxy's log:\n%s", logs[max(0, len(logs)-2000):])
		}
	})
	return p
}

// Restart kills the proxy if it still runs, and starts it again with the same
// options. A port that was picked freely changes: read Addr again.
func (p *Proxy) Restart() error {
	p.Kill()
	if err := p.Crashed(); err != nil {
		return err
	}
	return p.launch()
}

var crashReport = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )`)

// Crashed returns the report of a data race or panic, if the proxy has written one.
func (p *Proxy) Crashed() error {
	logs := p.Logs()
	if at := crashReport.FindStringIndex(logs); at != nil {
		return fmt.Errorf("ttiproxy crashed:\n%s", logs[at[0]:min(len(logs), at[0]+8000)])
	}
	return nil
}

func (p *Proxy) launch() error {
	opts := p.opts
	if !opts.sets("listen") {
		opts.Args = slices.Concat(opts.Args, []string{"--listen", "127.0.0.1:0"})
	}
	cmd, err := opts.Command()
	if err != nil {
		return err
	}
	process, err := Launch(cmd)
	if err != nil {
		return err
	}
	p.Process = process
	return p.awaitLogs(func(logs string) bool {
		p.Addr, p.HTTPAddr = loggedAddress(logs, "listening"), loggedAddress(logs, "serving http")
		return p.Addr != "" && (p.HTTPAddr != "" || !opts.sets("http"))
	})
}

func loggedAddress(logs, msg string) string {
	for line := range strings.Lines(logs) {
		var entry struct{ Msg, Address string }
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Msg == msg {
			return entry.Address
		}
	}
	return ""
}
