package harness

import (
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
)

// reserved has the ports that this process has handed out.
var reserved sync.Map

// portLocks is a file of which each test process locks one byte for each of its ports.
var portLocks = sync.OnceValues(func() (*os.File, error) {
	return os.OpenFile(filepath.Join(os.TempDir(), "ttiproxy-test-ports-"+strconv.Itoa(os.Getuid())), os.O_RDWR|os.O_CREATE, 0o600)
})

// reserve keeps a port from other tests until this process ends. A server that is killed
// must find its port free when it comes back.
func reserve(port int) bool {
	if _, taken := reserved.LoadOrStore(port, true); taken {
		return false
	}
	file, err := portLocks()
	return err != nil || syscall.FcntlFlock(file.Fd(), syscall.F_SETLK, &syscall.Flock_t{Type: syscall.F_WRLCK, Start: int64(port), Len: 1}) == nil
}
