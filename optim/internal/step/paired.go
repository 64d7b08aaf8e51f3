package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// pairedRun is stochastic gradient descent on differences whose two probes share a seed.
//
// Along random signs at a width w, a first difference is about w·|gradient| and a second one w²·(trace of the Hessian). The best step
// of such a descent is their ratio, so the width follows the one at which they are equal, and a step is a share of the width.
// A metric made of steps is smooth at that width, too.
type pairedRun struct {
	*Search
	x     []float64
	width float64 // along each variable, in units
	// firstSquare and second are running means of the first differences' squares and of the second differences, at a width of 1.
	firstSquare, second runningMean
	signs               dense.Matrix
	rounds              int
}

// runningMean forgets the past at a rate. Until it has seen that much, it is a plain mean.
type runningMean struct{ sum, weight float64 }

func (m *runningMean) add(v, rate float64) { m.sum, m.weight = (1-rate)*m.sum+v, (1-rate)*m.weight+1 }
func (m *runningMean) mean() float64       { return m.sum / m.weight }

// Paired descends on a seeded objective until the budget's reserve. It probes the LF, where there is one, for as long as HF agrees.
func Paired(s *Search) Outcome {
	s.Units.Level()
	pairs := max(s.Places()/2, 1)
	r := &pairedRun{Search: s, x: slices.Clone(s.Here.X), width: tuned.FirstWidth, signs: dense.NewMatrix(pairs, s.Dim)}
	begin, end, fid := s.Cost(), s.ReserveBegins(), history.HF
	if price := s.Price[history.LF]; price > 0 && price < tuned.DearestTwin {
		fid = history.LF
	}
	for checkpoint, nextCheck := slices.Clone(r.x), begin; s.Running(); {
		if fid == history.LF && s.Cost() >= nextCheck {
			nextCheck = s.Cost() + (end-begin)/tuned.PairedChecks
			fid = r.checkLF(checkpoint)
			copy(checkpoint, r.x)
		}
		// The steps shrink towards the end, so that their noise dies down.
		r.round(fid, max(1-(s.Cost()-begin)/(end-begin), 0))
	}
	s.MoveTo(history.Point{X: r.x, Value: s.Here.Value})
	if r.firstSquare.sum == 0 {
		return Outcome{End: Flat}
	}
	return Outcome{End: Noisy}
}

// NewSeed draws the seed of the next evaluations.
func (s *Search) NewSeed() { s.Seed = s.Rand.IntN(math.MaxInt32) }

// checkLF returns the objective to probe from now on. If HF has risen since the checkpoint, that is HF, and the descent goes back.
func (r *pairedRun) checkLF(checkpoint []float64) history.Fidelity {
	rise := 0.0
	for k := 0; k < tuned.PairedCheckSeeds && !slices.Equal(checkpoint, r.x); k++ {
		r.NewSeed()
		values := r.Values(history.HF, 2, func(i int, x []float64) { copy(x, [][]float64{r.x, checkpoint}[i]) })
		rise += dense.Ratio(values[0]-values[1], 1)
	}
	if rise <= 0 {
		return history.LF
	}
	copy(r.x, checkpoint)
	r.firstSquare, r.second = runningMean{}, runningMean{}
	return history.HF
}

// round probes both ways along some random signs, on one seed, and steps by a share of the usual length.
func (r *pairedRun) round(fid history.Fidelity, share float64) {
	r.NewSeed()
	r.rounds++
	for i := range r.signs.Data {
		r.signs.Data[i] = dense.RandomSign(r.Rand)
	}
	signs := r.signs.Rows()
	count := 2 * len(signs)
	if r.rounds <= tuned.OpeningRounds || r.rounds%tuned.CenterPeriod == 0 {
		count++
	}
	values := r.Values(fid, count, func(k int, x []float64) {
		if k == 2*len(signs) {
			copy(x, r.x)
		} else {
			r.Units.Move(x, r.x, float64(1-2*(k%2))*r.width, signs[k/2])
		}
	})
	rate := max(tuned.PairedForgetting, 1/float64(r.rounds+1))
	slopes := make([]float64, len(signs))
	for k := range signs {
		ahead, behind := values[2*k], values[2*k+1]
		if dense.Failed(ahead - behind) {
			r.width *= 0.9
			continue
		}
		slopes[k] = (ahead - behind) / (2 * r.width)
		r.firstSquare.add(slopes[k]*slopes[k], rate)
		if second := ahead + behind - 2*values[count-1]; count%2 == 1 && !dense.Failed(second) {
			r.second.add(second/(r.width*r.width), rate)
		}
	}
	typical, width := math.Sqrt(r.firstSquare.mean()), r.width
	r.adaptWidth(typical)
	if r.rounds > tuned.OpeningRounds && typical > 0 {
		for k, slope := range slopes {
			slopes[k] = dense.Clamp(slope/typical, -3, 3)
		}
		dense.Combine(r.direction, slopes, signs)
		floats.Scale(1/math.Sqrt(float64(len(signs))), r.direction)
		r.Units.Move(r.x, r.x, -tuned.PairedStep*share*width, r.direction)
		r.Confine(r.x)
	}
}

// adaptWidth moves the width towards that at which the two differences are in balance. It widens while the probes see nothing.
func (r *pairedRun) adaptWidth(slope float64) {
	wanted, most := math.Inf(1), 1+tuned.PairedForgetting
	if curvature := r.second.mean(); curvature > 0 && slope > 0 {
		wanted = tuned.PairedBalance * slope / curvature
	}
	if r.rounds <= tuned.OpeningRounds {
		most = 2
		// What was seen at far shorter widths was mostly rounding.
		r.firstSquare, r.second = runningMean{r.firstSquare.sum / 2, r.firstSquare.weight / 2}, runningMean{r.second.sum / 4, r.second.weight / 4}
	}
	r.width = min(dense.Clamp(wanted, r.width/most, r.width*most), tuned.WidestWidth)
}
