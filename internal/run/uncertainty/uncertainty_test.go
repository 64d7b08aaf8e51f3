package uncertainty_test

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/run/uncertainty"
	"github.com/bfml/bfml/optim"
)

func fitAndEstimate(t *testing.T, p optim.Problem, fitting, estimating optim.Settings) uncertainty.Result {
	t.Helper()
	fitting.Budget = 1000
	fit, err := optim.Minimize(t.Context(), p, fitting)
	if err != nil {
		t.Fatal(err)
	}
	if estimating.Budget == 0 {
		estimating.Budget = 1000
	}
	r, err := uncertainty.Estimate(t.Context(), p, fit, 0.95, estimating)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func near(got uncertainty.Range, low, high float64) bool {
	return math.Abs(got[0]-low)+math.Abs(got[1]-high) < 0.01*(high-low)
}

// The line through (0, 1), (1, 2), (2, 5), (3, 6) is 0.8 + 1.8t with s² = 0.4, and Student's quantile for 2 degrees is 4.3027.
func line(slope func(float64) float64) optim.Problem {
	return optim.Problem{X0: []float64{1, 1}, Outputs: optim.Outputs{Observed: []float64{1, 2, 5, 6}}, HF: optim.VectorFunc(func(x []float64) []float64 {
		b := slope(x[1])
		return []float64{x[0], x[0] + b, x[0] + 2*b, x[0] + 3*b}
	})}
}

func identity(x float64) float64 { return x }

func TestALineHasItsClosedForm(t *testing.T) {
	var told string
	r := fitAndEstimate(t, line(identity), optim.Settings{}, optim.Settings{Notice: func(message string) { told = message }})
	half := func(variance float64) float64 { return 4.3027 * math.Sqrt(0.4*variance) }
	if !r.Reliable || !near(r.Intervals[1], 1.8-half(0.2), 1.8+half(0.2)) || !strings.Contains(told, "more HF evaluations") ||
		!near(r.Confidence[1], 2.6-half(0.3), 2.6+half(0.3)) || !near(r.Prediction[1], 2.6-half(1.3), 2.6+half(1.3)) {
		t.Errorf("%+v after %q", r, told)
	}
}

func TestAnIntervalFollowsAChangeOfVariable(t *testing.T) {
	low, high := 1.8-4.3027*math.Sqrt(0.08), 1.8+4.3027*math.Sqrt(0.08)
	for _, log := range []bool{false, true} {
		p := line(func(x float64) float64 { return 1 / x })
		p.Variables = []optim.Variable{{}, {Log: log}}
		if r := fitAndEstimate(t, p, optim.Settings{}, optim.Settings{}); !near(r.Intervals[1], 1/high, 1/low) {
			t.Errorf("log scale %v: %+v", log, r)
		}
	}
}

func TestAnIntervalMayBeOpenOrEndAtABound(t *testing.T) {
	p := line(func(x float64) float64 { return 2 * math.Tanh(x) })
	if r := fitAndEstimate(t, p, optim.Settings{}, optim.Settings{}); !math.IsInf(r.Intervals[1][1], 1) || math.Abs(2*math.Tanh(r.Intervals[1][0])-0.583) > 0.01 {
		t.Errorf("%+v", r)
	}
	p = line(identity)
	p.Upper = []float64{9, 2}
	if r := fitAndEstimate(t, p, optim.Settings{}, optim.Settings{}); r.Intervals[1][1] != 2 || math.Abs(r.Intervals[1][0]-0.583) > 0.01 {
		t.Errorf("%+v", r)
	}
}

const noise = 0.1

var truth = []float64{2, 0.7, 0.5}

func decay(x []float64) (y []float64) {
	for i := range 25 {
		y = append(y, x[0]*math.Exp(-x[1]*float64(i)/6)+x[2])
	}
	return y
}

// coarseDecay is off by several times the noise, in level, slopes and curvature.
func coarseDecay(x []float64) (y []float64) {
	for i := range 25 {
		y = append(y, 1.2*x[0]*math.Pow(1+x[1]*float64(i)/18, -3)+0.8*x[2]+0.3)
	}
	return y
}

func measured(rng *rand.Rand) []float64 {
	y := decay(truth)
	for i := range y {
		y[i] += noise * rng.NormFloat64()
	}
	return y
}

func decayFit(rng *rand.Rand, twin func([]float64) []float64) optim.Problem {
	return optim.Problem{X0: []float64{1, 1, 0.1}, HF: optim.VectorFunc(decay), LF: optim.VectorFunc(twin), LFCost: 0.01, Outputs: optim.Outputs{Observed: measured(rng)}}
}

func TestIntervalsAndBandsOnABiasedTwinCoverTheTruth(t *testing.T) {
	const sets = 200
	rng := rand.New(rand.NewPCG(1, 2))
	covered, mostHF, failedChecks, cost := map[string]float64{}, 0, 0, 0.0
	count := func(name string, ranges []uncertainty.Range, values []float64) {
		for i, r := range ranges {
			if r[0] <= values[i] && values[i] <= r[1] {
				covered[name] += 1.0 / sets / float64(len(ranges))
			}
		}
	}
	for range sets {
		r := fitAndEstimate(t, decayFit(rng, coarseDecay), optim.Settings{Within: 0.2}, optim.Settings{})
		if r.Intervals == nil {
			t.Fatal(r.Message)
		}
		if mostHF, cost = max(mostHF, r.HFEvals), cost+r.Cost/sets; !r.Reliable {
			failedChecks++
		}
		for j, name := range []string{"size", "rate", "floor"} {
			count(name, r.Intervals[j:j+1], truth[j:])
		}
		count("confidence band", r.Confidence, decay(truth))
		count("prediction band", r.Prediction, measured(rng))
	}
	t.Logf("covered %v for at most %d HF runs, at a mean cost of %.1f; %d checks failed", covered, mostHF, cost, failedChecks)
	for name, share := range covered {
		if share < 0.92 || share > 0.9801 {
			t.Errorf("the %s covers %.3f", name, share)
		}
	}
	if len(covered) != 5 || mostHF > 2*len(truth)+10 || failedChecks > sets/20 {
		t.Error("the intervals were too dear, or too often unconfirmed")
	}
}

func TestATwinsIntervalsAreThoseOfHFOrSaySo(t *testing.T) {
	rough := func(x []float64) []float64 {
		y := decay(x)
		for i := range y {
			y[i] += 0.2 * math.Sin(40*x[0]*x[1]+float64(i))
		}
		return y
	}
	for name, twin := range map[string]func([]float64) []float64{
		"coarse": coarseDecay, "rough": rough, "constant": func([]float64) []float64 { return decay(truth) },
		"mirrored": func(x []float64) []float64 { return decay([]float64{x[2], x[1], x[0]}) },
	} {
		reliable := 0
		for seed := range uint64(10) {
			p := decayFit(rand.New(rand.NewPCG(seed, 3)), twin)
			onTwin := fitAndEstimate(t, p, optim.Settings{}, optim.Settings{})
			p.LF = nil
			onHF := fitAndEstimate(t, p, optim.Settings{}, optim.Settings{})
			if !onTwin.Reliable {
				continue
			}
			reliable++
			for j, want := range onHF.Intervals {
				if got := onTwin.Intervals[j]; max(math.Abs(got[0]-want[0]), math.Abs(got[1]-want[1])) > 0.05*(want[1]-want[0]) {
					t.Errorf("%s, seed %d: %v in place of %v. %s", name, seed, got, want, onTwin.Message)
				}
			}
		}
		if t.Log(name, reliable); name == "coarse" && reliable < 9 || name == "constant" && reliable == 10 {
			t.Errorf("%s: %d of 10 checks passed", name, reliable)
		}
	}
}

func TestASpentBudgetIsSaidAndAResumePaysForNothingTwice(t *testing.T) {
	p, calls := line(identity), 0
	fit, _ := optim.Minimize(t.Context(), p, optim.Settings{Budget: 100})
	p.HF = line(func(x float64) float64 { calls++; return x }).HF
	settings := optim.Settings{Budget: 4, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}
	short, err := uncertainty.Estimate(t.Context(), p, fit, 0.95, settings)
	if err != nil || short.Intervals != nil || short.Reliable || short.Cost != 4 || !strings.Contains(short.Message, "budget") {
		t.Fatalf("%+v, %v", short, err)
	}
	settings.Budget = 100
	whole, err := uncertainty.Estimate(t.Context(), p, fit, 0.95, settings)
	if err != nil || whole.HFEvals != calls || !slices.Equal(whole.Intervals, fitAndEstimate(t, line(identity), optim.Settings{}, optim.Settings{}).Intervals) {
		t.Errorf("%+v after %d calls, %v", whole, calls, err)
	}
}
