package bayes

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func cube(dim int, twinCost float64) Problem {
	return Problem{Variables: slices.Repeat([]Variable{{Upper: 1}}, dim), Start: slices.Repeat([]float64{0.9}, dim), TwinCost: twinCost}
}

func bowl(x []float64, center float64) (sum float64) {
	for d, v := range x {
		sum += (v - center) * (v - center) / float64(d+1)
	}
	return sum
}

// search spends a budget from the start on, and returns the observations with the best feasible value.
func search(t *testing.T, p Problem, budget float64, seed uint64, evaluate func(*Observation)) ([]Observation, float64) {
	s, seen := New(p, rand.New(rand.NewPCG(seed, 1))), []Observation(nil)
	for next := (Proposal{Points: [][]float64{p.Start}}); len(next.Points) > 0; next = s.Propose(seen, budget, 1) {
		for _, x := range next.Points {
			o := Observation{X: x, Low: next.Low}
			evaluate(&o)
			seen, budget = append(seen, o), budget-map[bool]float64{false: 1, true: p.TwinCost}[o.Low]
		}
	}
	if budget < -1e-6 {
		t.Fatalf("overspent by %v", -budget)
	}
	return seen, slices.Min(append(bests(seen), math.Inf(1)))
}

func TestTheSearchCopes(t *testing.T) {
	twin := func(of func(x []float64) float64) func(*Observation) {
		return func(o *Observation) {
			if o.Value = bowl(o.X, 0.3); o.Low {
				o.Value = of(o.X)
			}
		}
	}
	good, noise := twin(func(x []float64) float64 { return bowl(x, 0.33) }), rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		evaluate     func(*Observation)
		budget, most float64 // the start is at 0.75
	}{
		"a good twin":           {good, 8, 0.005},
		"a twin in other units": {twin(func(x []float64) float64 { return 1e6 + 1e3*bowl(x, 0.33) }), 12, 0.005},
		"a twin best elsewhere": {twin(func(x []float64) float64 { return bowl(x, 0.7) }), 20, 0.005},
		"an upturned twin":      {twin(func(x []float64) float64 { return -bowl(x, 0.3) }), 25, 0.002},
		"a constant twin":       {twin(func([]float64) float64 { return 1 }), 20, 0.005},
		"a twin that fails":     {twin(func([]float64) float64 { return math.NaN() }), 20, 0.005},
		"noise":                 {func(o *Observation) { good(o); o.Value += 0.05 * noise.Float64() }, 15, 0.03},
		"a constraint":          {func(o *Observation) { good(o); o.Constraints = []float64{0.5 - o.X[0]} }, 20, 0.042},
		"failures and penalties": {func(o *Observation) {
			if good(o); o.X[0] < 0.25 {
				o.Value = math.NaN()
			} else if o.X[1] < 0.2 {
				o.Value = 1e300
			}
		}, 20, 0.02},
	} {
		var mean float64
		for seed := range uint64(4) {
			_, best := search(t, cube(4, 0.1), c.budget, seed, c.evaluate)
			mean += best / 4
		}
		if !(mean < c.most) {
			t.Errorf("%s: %v after cost %v", name, mean, c.budget)
		}
	}
}

func TestASmallGridIsTriedOnceAndInFull(t *testing.T) {
	p := Problem{Variables: []Variable{{0, 2, true}, {1, 4, false}}, Start: []float64{0, 1}, Snap: func(x []float64) { x[1] = math.Round(x[1]) }}
	seen, best := search(t, p, 50, 1, func(o *Observation) { o.Value = math.Abs(o.X[0]-1) + math.Abs(o.X[1]-3) })
	if len(seen) != 12 || best != 0 {
		t.Errorf("best %v in %v", best, seen)
	}
}

func TestABatchKeepsApartFromItselfAndFromPendingPoints(t *testing.T) {
	p := cube(3, 0)
	seen, _ := search(t, p, 6, 1, func(o *Observation) { o.Value = bowl(o.X, 0.3) })
	s := New(p, rand.New(rand.NewPCG(1, 1)))
	first := s.Propose(seen, 10, 1).Points
	points := append(s.Propose(append(seen, Observation{X: first[0], Pending: true}), 3, 5).Points, first...)
	for i, a := range points {
		for _, b := range points[:i] {
			if len(points) != 4 || floats.Distance(a, b, 2) < 0.03 {
				t.Fatalf("points %.2f", points)
			}
		}
	}
}

func TestTheSurveyRanksTheVariables(t *testing.T) {
	p := cube(3, 0.1)
	evaluate := func(o *Observation) {
		if o.Value = o.X[0] + 3*(o.X[2]-0.4)*(o.X[2]-0.4); o.Low {
			o.Value = 5 + 2*o.Value
		}
	}
	seen, _ := search(t, p, 20, 1, evaluate)
	importance, twin := New(p, rand.New(rand.NewPCG(1, 1))).Survey(seen)
	if importance[1] > 0.1 || importance[0] < 0.25 || importance[2] < 0.25 {
		t.Errorf("importance %.2f", importance)
	}
	for i, o := range seen {
		if o.Low && math.Abs(twin[i]-o.Value) > 0.1 {
			t.Errorf("the twin is %v, and is given as %v", o.Value, twin[i])
		}
	}
}

// BenchmarkPropose times the slowest kind of proposal, which fits its kernel afresh and weighs both fidelities.
func BenchmarkPropose(b *testing.B) {
	for _, count := range []int{100, 300, 3000} {
		b.Run(fmt.Sprint(count, "x20"), func(b *testing.B) {
			s := New(cube(20, 0.1), rand.New(rand.NewPCG(1, 1)))
			seen := make([]Observation, count)
			for i := range seen {
				x := s.random(0)
				seen[i] = Observation{X: x, Low: i%3 == 0, Value: bowl(x, 0.3)}
			}
			for b.Loop() {
				s.fits = nil
				s.Propose(seen, 100, 1)
			}
		})
	}
}
