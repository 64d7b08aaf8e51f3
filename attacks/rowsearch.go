package attacks

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/ledger/journal"
)

// The settings of the search of a row.
const (
	cornerShare      = 0.5 // of the redrawn columns, those that go to an end of their range
	stallsPerColumn  = 12  // steps without a gain before a fresh start
	farthestReach    = 16  // in radii, of a search with labels
	patienceShare    = 0.1 // of the budget, that may pass without a new best
	reachSubdivision = 3   // halvings of the logarithm of a reach
)

// rowSearch assumes no slopes, since trees have none. From a random corner of the box it negates ever smaller blocks
// of columns, as SignHunter does (Al-Dujaili and O'Reilly 2020), which solves a monotone model. Then it redraws a few
// columns at a time, also to values inside the box. It moves on a tie, so that it crosses plateaus.
type rowSearch struct {
	*rowOracle
	rng       *rand.Rand
	direction []float64
	// best is the direction's margin. With labels it is its reach: the scale at which it flips, as in RayS.
	best   float64
	stalls int
	// record is the best of all starts, which came after recordAt queries.
	record   float64
	recordAt int
}

func newRowSearch(o *rowOracle, rng *rand.Rand) *rowSearch {
	return &rowSearch{rowOracle: o, rng: rng, direction: make([]float64, len(o.free)), record: math.Inf(1)}
}

// run ends with an error: errFooled after a success.
func (s *rowSearch) run() (err error) {
	columns := len(s.free)
	for err == nil {
		s.best, s.stalls = math.Inf(1), 0
		err = s.try(s.redrawn(columns, 1))
		for length := columns; err == nil && length > 0; length /= 2 {
			for first := 0; first < columns && err == nil; first += length {
				err = s.try(s.negated(first, min(first+length, columns)))
			}
		}
		for err == nil && s.stalls < stallsPerColumn*columns {
			// One column is the likeliest number, and all of them are possible.
			count := int(math.Pow(float64(columns+1), s.rng.Float64()*s.rng.Float64()))
			err = s.try(s.redrawn(count, cornerShare))
		}
	}
	return err
}

func (s *rowSearch) negated(first, end int) []float64 {
	direction := slices.Clone(s.direction)
	for i := first; i < end; i++ {
		direction[i] = -direction[i]
	}
	return direction
}

func (s *rowSearch) redrawn(count int, corners float64) []float64 {
	direction := slices.Clone(s.direction)
	for _, i := range s.rng.Perm(len(direction))[:count] {
		if direction[i] = 2*s.rng.Float64() - 1; s.rng.Float64() < corners {
			direction[i] = math.Copysign(1, direction[i])
		}
	}
	return direction
}

// try adopts a direction unless it is worse.
func (s *rowSearch) try(direction []float64) error {
	value, err := s.ask(direction, 1)
	if err == nil && s.width == 1 {
		value, err = s.reach(direction)
	}
	if s.stalls++; value < s.best {
		s.stalls = 0
	}
	if value <= s.best {
		s.direction, s.best = direction, value
	}
	if value < s.record {
		s.record, s.recordAt = value, s.ledger.Count(journal.HF)
	}
	if err == nil && s.isHopeless() {
		return errHopeless
	}
	return err
}

// isHopeless reports whether the record has stood for too long. A search that has come most of the way to a flip gets longer.
func (s *rowSearch) isHopeless() bool {
	whole, left := s.result.Trace[0].Best, s.record
	if s.width == 1 {
		whole, left = math.Log(farthestReach), math.Log(min(s.record, farthestReach))
	}
	patience := max(patienceShare*s.settings.Search.Budget, float64(stallsPerColumn*len(s.free))) * max(1, whole/left)
	return float64(s.ledger.Count(journal.HF)-s.recordAt) > patience
}

// reach is +Inf for a direction that does not flip as soon as the best one.
func (s *rowSearch) reach(direction []float64) (float64, error) {
	near, far := 1.0, min(s.best, farthestReach)
	if margin, err := s.ask(direction, far); err != nil || margin >= 0 {
		return math.Inf(1), err
	}
	for range reachSubdivision {
		middle := math.Sqrt(near * far)
		margin, err := s.ask(direction, middle)
		if err != nil {
			return math.Inf(1), err
		}
		if margin < 0 {
			far = middle
		} else {
			near = middle
		}
	}
	return far, nil
}
