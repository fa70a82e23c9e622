package rig

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Process is the id of a process. Its methods need Linux.
type Process int

// CPU returns the user and system time of all its threads. It reads the process's
// CPU clock, because /proc counts in ticks of 10 ms.
func (p Process) CPU() (time.Duration, error) {
	const schedulerClock = 2 // the id is formed as clock_getcpuclockid(3) does
	var spent unix.Timespec
	if err := unix.ClockGettime(int32(^p<<3|schedulerClock), &spent); err != nil {
		return 0, fmt.Errorf("read the CPU time of process %d: %w", p, err)
	}
	return time.Duration(spent.Nano()), nil
}

// Memory is a process's resident size in bytes: now, and the most so far.
type Memory struct {
	Resident, Peak float64
}

// Memory returns its resident size.
func (p Process) Memory() (Memory, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p))
	if err != nil {
		return Memory{}, err
	}
	return parseMemory(string(status))
}

func parseMemory(status string) (Memory, error) {
	var m Memory
	for name, bytes := range map[string]*float64{"VmRSS": &m.Resident, "VmHWM": &m.Peak} {
		_, rest, _ := strings.Cut(status, name+":")
		if _, err := fmt.Sscanf(rest, "%f kB", bytes); err != nil {
			return Memory{}, fmt.Errorf("read %s in the status of a process: %w", name, err)
		}
		*bytes *= 1024
	}
	return m, nil
}
