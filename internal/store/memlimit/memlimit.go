// Package memlimit says how much memory this process may use, so that work
// that cannot fit is refused before the system kills it.
package memlimit

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/pbnjay/memory"
)

// Limit returns the least of the machine's memory and the container's limit, in bytes.
func Limit() uint64 {
	limit := linuxLimit(os.DirFS("/"))
	if total := memory.TotalMemory(); total > 0 {
		limit = min(limit, total)
	}
	return limit
}

// Check returns an error such as "20000 rows would need 3.2 GB of memory, …" if so many
// bytes cannot be had beside those in use, within Limit and the process's own limits.
func Check(what string, bytes float64) error {
	const negligible = 1 << 20
	if bytes < negligible || bytes <= room() {
		return nil
	}
	runtime.GC()
	if left := room(); bytes > left {
		return fmt.Errorf("%s would need %s of memory, and the limit here leaves %s", what, humanize.SIWithDigits(bytes, 1, "B"), humanize.Bytes(uint64(max(left, 0))))
	}
	return nil
}

// Under ulimit, Go's heap grows in steps of 64 MiB, and needs tables and stacks besides.
const reserve = 128 << 20

func room() float64 {
	var heap runtime.MemStats
	runtime.ReadMemStats(&heap)
	left := float64(Limit()) - float64(heap.HeapInuse)
	if fresh := unmapped(os.DirFS("/")); fresh < left {
		// Freed parts of the heap serve again, but may be too scattered for a large block.
		left = min(left, max(fresh-reserve, 0)+float64(heap.HeapIdle)/2)
		// The collector knows nothing of ulimit, and would let garbage grow past it.
		if ceiling := int64(float64(heap.HeapSys) + max(fresh-reserve, 0)); ceiling < debug.SetMemoryLimit(-1) {
			debug.SetMemoryLimit(ceiling)
		}
	}
	return left
}

// linuxLimit is the least limit on the process's control group and its ancestors, in either version.
func linuxLimit(root fs.FS) uint64 {
	limit := uint64(math.MaxUint64)
	groups, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		mount, file := "sys/fs/cgroup", "memory.max"
		switch {
		case len(fields) == 3 && fields[1] == "":
		case len(fields) == 3 && strings.Contains(fields[1], "memory"):
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		default:
			continue
		}
		for group := path.Clean("/" + fields[2]); ; group = path.Dir(group) {
			content, _ := fs.ReadFile(root, path.Join(mount, group, file))
			if bytes, err := strconv.ParseUint(strings.TrimSpace(string(content)), 10, 64); err == nil {
				limit = min(limit, bytes)
			}
			if group == "/" {
				break
			}
		}
	}
	return limit
}
