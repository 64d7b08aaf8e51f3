// Package memlimit says how much memory this process may use, so that work
// that cannot fit is refused before the system kills it.
package memlimit

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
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

// Check returns an error such as "20000 rows would need 3.2 GB of memory, …" if bytes cannot fit.
func Check(what string, bytes float64) error {
	if limit := Limit(); bytes > float64(limit) {
		return fmt.Errorf("%s would need %s of memory, and the limit here is %s", what, humanize.SIWithDigits(bytes, 1, "B"), humanize.Bytes(limit))
	}
	return nil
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
