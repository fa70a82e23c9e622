package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// peer is another proxy, with the least configuration that makes it forward.
type peer struct {
	program string
	config  string // a format for the listen and upstream addresses
	args    func(configFile string) ([]string, error)
}

var twemproxy = peer{
	program: "nutcracker",
	config:  "bench:\n  listen: %s\n  redis: true\n  servers:\n    - %s:1\n",
	args: func(configFile string) ([]string, error) {
		// Its statistics cannot be turned off, and by default listen on every interface.
		port, err := harness.FreePort()
		return []string{"-c", configFile, "-o", "/dev/stderr", "-a", "127.0.0.1", "-s", strconv.Itoa(port)}, err
	},
}

var haproxy = peer{
	program: "haproxy",
	config: "listen bench\n  mode tcp\n  timeout connect 5s\n  timeout client 1h\n  timeout server 1h\n" +
		"  bind %s\n  server redis %s\n",
	args: func(configFile string) ([]string, error) { return []string{"-db", "-f", configFile}, nil },
}

// find also looks where Debian installs both peers, which is not on a user's PATH.
func find(program string) (string, error) {
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed: apt-get install nutcracker haproxy redis-server redis-tools", program)
}

func (r *Rig) startPeer(p peer, upstream string) error {
	program, err := find(p.program)
	if err != nil {
		return err
	}
	port, err := harness.FreePort()
	if err != nil {
		return err
	}
	addr := "127.0.0.1:" + strconv.Itoa(port)
	configFile := filepath.Join(r.dir, p.program+".conf")
	if err := os.WriteFile(configFile, fmt.Appendf(nil, p.config, addr, upstream), 0o600); err != nil {
		return err
	}
	args, err := p.args(configFile)
	if err != nil {
		return err
	}
	process, err := harness.Launch(exec.Command(program, args...))
	if err != nil {
		return err
	}
	r.addFront(process, addr, "")
	harness.Poll(func() bool {
		_, err = r.Front().Do("PING")
		return err == nil || process.Exited()
	})
	if err != nil {
		return fmt.Errorf("%w\n%s", err, process.Logs())
	}
	return nil
}
