package serve

import (
	"testing"
	"testing/fstest"
)

func TestContainerLimit(t *testing.T) {
	const v1, v2 = "sys/fs/cgroup/memory/", "sys/fs/cgroup/"
	for name, tc := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"no cgroups":      {nil, noLimit},
		"its own root":    {map[string]string{"proc/self/cgroup": "0::/\n", v2 + "memory.max": "201326592\n"}, 192 << 20},
		"no limit":        {map[string]string{"proc/self/cgroup": "0::/\n", v2 + "memory.max": "max\n"}, noLimit},
		"a group above":   {map[string]string{"proc/self/cgroup": "0::/a/b\n", v2 + "a/b/memory.max": "2000", v2 + "a/memory.max": "1000"}, 1000},
		"version 1":       {map[string]string{"proc/self/cgroup": "5:cpu:/x\n4:memory:/docker/1\n", v1 + "memory.limit_in_bytes": "1000\n"}, 1000},
		"version 1, none": {map[string]string{"proc/self/cgroup": "4:memory:/\n", v1 + "memory.limit_in_bytes": "9223372036854771712\n"}, noLimit},
	} {
		root := fstest.MapFS{}
		for path, text := range tc.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := containerLimit(root); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}

func TestTheSidecarsLimitGivesTheHeapThatItsManifestDoes(t *testing.T) {
	if got := heapWithin(192<<20, 64<<20); got != 96<<20 {
		t.Errorf("got %d MiB", got>>20)
	}
}
