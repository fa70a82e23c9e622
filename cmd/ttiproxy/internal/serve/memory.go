package serve

import (
	"io/fs"
	"os"
	"path"
	"runtime/debug"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy"
)

const (
	// ownSize is for the program itself, and for what the system keeps for its sockets.
	ownSize = 32 << 20
	// noLimit is below the number by which version 1 of cgroups says that there is none.
	noLimit = 1 << 60
)

// limitHeap fits Go's memory limit, which max-inflight follows, to the container's.
func limitHeap(config proxy.Config, log *zap.Logger) {
	if container := containerLimit(os.DirFS("/")); container < noLimit && os.Getenv("GOMEMLIMIT") == "" {
		heap := heapWithin(container, config.Engine.MaxMemory)
		debug.SetMemoryLimit(heap)
		log.Debug("fitted the heap to the container's memory limit", zap.Int64("container", container), zap.Int64("heap", heap))
	}
}

// heapWithin leaves room for the engine, whose memory lies outside the heap.
func heapWithin(container, maxMemory int64) int64 {
	return max(container-maxMemory-ownSize, container/4)
}

// containerLimit returns the least memory limit of the process's cgroup and those above it.
func containerLimit(root fs.FS) int64 {
	least := int64(noLimit)
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // other systems have none
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || fields[1] != "" && !strings.Contains(fields[1], "memory") {
			continue
		}
		mount, file := "sys/fs/cgroup", "memory.max"
		if fields[1] != "" {
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		}
		// A container may see only its own group, at the root of the mount.
		for group, last := path.Clean("/"+fields[2]), false; !last; group, last = path.Dir(group), group == "/" {
			text, _ := fs.ReadFile(root, path.Join(mount, group, file))
			if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && limit > 0 {
				least = min(least, limit)
			}
		}
	}
	return least
}
