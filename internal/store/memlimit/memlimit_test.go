package memlimit

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestContainerLimits(t *testing.T) {
	for want, files := range map[uint64]map[string]string{
		math.MaxUint64: {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "max\n"},
		100:            {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "100\n"},
		200:            {"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "max\n", "sys/fs/cgroup/a/memory.max": "200\n"},
		300:            {"proc/self/cgroup": "3:cpu:/\n4:memory:/docker/x\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "300\n"},
	} {
		root := fstest.MapFS{}
		for name, content := range files {
			root[name] = &fstest.MapFile{Data: []byte(content)}
		}
		if got := linuxLimit(root); got != want {
			t.Errorf("%v: limit %d, want %d", files, got, want)
		}
	}
}

func TestUlimitCountsWhatIsMappedAlready(t *testing.T) {
	const header = "Limit  Soft Limit  Hard Limit  Units\n"
	for want, limits := range map[float64]string{
		math.Inf(1): "Max data size   unlimited  unlimited  bytes\nMax address space   unlimited  unlimited  bytes\n",
		5000 - 2048: "Max data size   unlimited  unlimited  bytes\nMax address space   5000  unlimited  bytes\n",
		1500 - 1024: "Max data size   1500  1500  bytes\nMax address space   5000  9000  bytes\n",
	} {
		root := fstest.MapFS{"proc/self/limits": {Data: []byte(header + limits)}, "proc/self/status": {Data: []byte("VmSize:\t 2 kB\nVmData:\t 1 kB\n")}}
		if got := unmapped(root); got != want {
			t.Errorf("%q: %v, want %v", limits, got, want)
		}
	}
}
