package endpoint

import (
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestKernelWatchesForADeadPeer(t *testing.T) {
	raw, err := dial(t, open(t, Options{URL: harness.StartRedis(t).URL(), Timeout: time.Minute})).(*net.TCPConn).SyscallConn()
	harness.Check(t, err)
	harness.Check(t, raw.Control(func(fd uintptr) {
		for option, want := range map[int]int{unix.TCP_USER_TIMEOUT: 60000, unix.TCP_KEEPIDLE: 30, unix.TCP_KEEPINTVL: 10} {
			if got, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, option); got != want {
				t.Errorf("option %d is %d (%v), want %d", option, got, err, want)
			}
		}
	}))
}
