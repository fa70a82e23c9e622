// Package harness starts real servers for the black-box suites and benchmarks:
// redis-server, and ttiproxy built from this checkout.
//
// Launch and Dial functions return errors and leave stopping to the caller. Their
// Start and Connect counterparts fail a test instead, and clean up when it ends.
package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"
)

// Patience bounds every wait for something that must happen. It is far longer than
// a healthy run needs, so that a loaded machine does not fail a test.
const Patience = 30 * time.Second

// Process is a child process whose output is kept.
type Process struct {
	cmd    *exec.Cmd
	output lockedBuffer
	exited chan struct{}
}

// Launch starts cmd. On Linux the child dies with this process.
func Launch(cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.output, &p.output
	cmd.SysProcAttr = dieWithParent()
	cmd.WaitDelay = time.Second // a forked BGSAVE may hold the output pipe open
	started := make(chan error)
	go func() {
		// The kernel signals the child when the thread that forked it ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // the outcome is in cmd.ProcessState
			close(p.exited)
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Logs returns all that the process has written to stdout and stderr so far.
func (p *Process) Logs() string { return p.output.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends sig, unless the process has ended.
func (p *Process) Signal(sig os.Signal) {
	_ = p.cmd.Process.Signal(sig) // signalling our own child fails only once it has ended
}

// Pause freezes the process: its sockets stay open and silent.
func (p *Process) Pause() { p.Signal(syscall.SIGSTOP) }

// Resume undoes Pause.
func (p *Process) Resume() { p.Signal(syscall.SIGCONT) }

// Kill is kill -9. It returns once the process is gone.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop sends SIGTERM and returns what Wait does.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGTERM)
	p.Resume()
	return p.Wait()
}

// Wait returns the exit code, or -1 if a signal ended the process. A process that
// outlasts Patience is killed.
func (p *Process) Wait() int {
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Kill()
	}
	return p.cmd.ProcessState.ExitCode()
}

// awaitLogs waits until ready accepts the output. On failure the process is gone.
func (p *Process) awaitLogs(ready func(logs string) bool) error {
	Poll(func() bool { return p.Exited() || ready(p.Logs()) })
	if ready(p.Logs()) {
		return nil
	}
	p.Kill()
	return fmt.Errorf("%s did not come up (%s):\n%s", p.cmd.Path, p.cmd.ProcessState, p.Logs())
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
