package rig

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
)

var (
	cpuModel = regexp.MustCompile(`model name\s*: (.*)`)
	version  = regexp.MustCompile(`\d+\.\d+\.\d+`)
)

// Machine describes this machine and how busy it is, leaving out what it cannot read.
func Machine() string {
	text := fmt.Sprintf("%d cores, %s", runtime.NumCPU(), runtime.GOARCH)
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	if model := cpuModel.FindSubmatch(cpus); model != nil {
		text += ", " + string(model[1])
	}
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	text += ", Linux " + string(version.Find(release))
	if averages, err := os.ReadFile("/proc/loadavg"); err == nil {
		lastMinute, _, _ := strings.Cut(string(averages), " ")
		text += ", load average " + lastMinute + " at the start"
	}
	return text
}

// Software returns the versions of ttiproxy and of the other programs that are installed.
func Software(binary string) []string {
	var versions []string
	if out, err := exec.Command(binary, "version").Output(); err == nil {
		line, _, _ := strings.Cut(string(out), "\n")
		versions = append(versions, line)
	}
	for _, command := range [][2]string{
		{cmp.Or(os.Getenv("REDIS_SERVER"), "redis-server"), "--version"},
		{"redis-benchmark", "--version"},
		{twemproxy.program, "--version"},
		{haproxy.program, "-v"},
	} {
		if program, err := find(command[0]); err == nil {
			out, _ := exec.Command(program, command[1]).CombinedOutput()
			versions = append(versions, filepath.Base(program)+" "+string(version.Find(out)))
		}
	}
	return versions
}
