package optim

import (
	"math"

	"github.com/bfml/bfml/internal/ledger/journal"
)

// screen stands between Auto's methods and the evaluator.
type screen struct {
	// remember answers a point that was paid for from known. Rounding to steps makes those common.
	remember bool
	known    map[uint64]float64
	// walls counts the values that failed or were a huge penalty.
	walls int
}

// isPenalty reports whether a value is a program's way to refuse a point, such as 1e30.
func isPenalty(value, best float64) bool { return value >= 1e20 && value > 1e10*math.Abs(best) }

func (c *screen) values(e *Evaluator, points [][]float64, values []float64) {
	if c.remember {
		c.recall(e, points, values)
	} else {
		e.Values(High, points, values)
	}
	for i, value := range values {
		if isPenalty(value, e.best.Value) {
			values[i] = math.NaN()
		}
		if failed(values[i]) && e.Running() {
			c.walls++
		}
	}
}

func (c *screen) recall(e *Evaluator, points [][]float64, values []float64) {
	if c.known == nil {
		c.known = map[uint64]float64{}
	}
	var unknown [][]float64
	keys, places := make([]uint64, len(points)), map[uint64]int{}
	for i, x := range points {
		e.Clip(x)
		keys[i] = journal.Key(e.toUser(x))
		if _, ok := c.known[keys[i]]; !ok && places[keys[i]] == 0 {
			unknown = append(unknown, x)
			places[keys[i]] = len(unknown)
		}
	}
	fresh := make([]float64, len(unknown))
	e.Values(High, unknown, fresh)
	for i, key := range keys {
		if places[key] == 0 {
			values[i] = c.known[key]
		} else if values[i] = fresh[places[key]-1]; !failed(values[i]) {
			c.known[key] = values[i]
		}
	}
}
