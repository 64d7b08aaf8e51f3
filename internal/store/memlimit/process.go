package memlimit

import (
	"io/fs"
	"math"
	"regexp"
	"strconv"
)

// Each of Linux's limits on a process, ulimit -v and ulimit -d, with the figure that it bounds.
var processLimits = [][2]*regexp.Regexp{
	{regexp.MustCompile(`Max address space +(\d+)`), regexp.MustCompile(`VmSize:\s+(\d+) kB`)},
	{regexp.MustCompile(`Max data size +(\d+)`), regexp.MustCompile(`VmData:\s+(\d+) kB`)},
}

// unmapped is how much more the process may map. Go reserves much address space that it never fills, which counts too.
func unmapped(root fs.FS) float64 {
	limits, _ := fs.ReadFile(root, "proc/self/limits")
	least := math.Inf(1)
	for _, patterns := range processLimits {
		if limit, ok := find(patterns[0], limits); ok {
			status, _ := fs.ReadFile(root, "proc/self/status")
			used, _ := find(patterns[1], status)
			least = min(least, limit-1024*used)
		}
	}
	return least
}

func find(pattern *regexp.Regexp, text []byte) (float64, bool) {
	match := pattern.FindSubmatch(text)
	if match == nil {
		return 0, false
	}
	value, err := strconv.ParseFloat(string(match[1]), 64)
	return value, err == nil
}
