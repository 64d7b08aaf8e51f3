package kernels

import "time"

// PeakFLOPS measures the float32 operations per second that one thread reaches with
// multiply-adds alone, for about 10 ms. It returns 0 on a path without such a loop.
func PeakFLOPS() float64 {
	best := 0.0
	for range 20 {
		start := time.Now()
		if operations := peakRound(1 << 18); operations > 0 {
			best = max(best, float64(operations)/max(time.Since(start), time.Microsecond).Seconds())
		}
	}
	return best
}
