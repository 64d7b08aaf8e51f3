package optim_test

import (
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bfml/bfml/optim"
)

// downFor fails from one call on, for so many calls.
func downFor(f optim.Func, from, length int) optim.Func {
	calls := 0
	return func(x []float64) float64 {
		if calls++; calls > from && calls-from <= length {
			return math.NaN()
		}
		return f(x)
	}
}

func TestResumeAfterAnOutageEqualsAnUnbrokenRun(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		settings.Budget, settings.Patience = 120, time.Nanosecond
		problem := gentleProblem(6)
		want := minimize(t, problem, settings)
		for _, from := range []int{1, 4, 9} {
			settings.Journal, settings.Resume = filepath.Join(t.TempDir(), "journal"), true
			problem.HF = downFor(gentle(1), from, math.MaxInt)
			if got, err := optim.Minimize(t.Context(), problem, settings); err == nil || !strings.Contains(err.Error(), "HF is down") || got.Stop != optim.StopError {
				t.Fatalf("down after %d calls: it ends as %s with %v", from, got.Stop, err)
			}
			problem.HF = gentle(1)
			for range 2 {
				if got := minimize(t, problem, settings); !reflect.DeepEqual(got, want) {
					t.Errorf("down after %d calls: resumed to %g with %d failures, unbroken to %g", from, got.Value, got.FailedEvals, want.Value)
				}
			}
		}
	})
}

func TestAnOutageIsWaitedOutAndCostsNothing(t *testing.T) {
	for _, fid := range []optim.Fidelity{optim.High, optim.Low} {
		// Gradient descent's probes are one batch, in which the outage begins.
		settings := optim.Settings{Method: optim.GDLS, Budget: 200, Patience: time.Minute, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}
		problem := gentleProblem(8)
		if problem.HF = downFor(gentle(1), 3, 9); fid == optim.Low {
			settings.Method, problem.HF, problem.LF = optim.BFSSD, gentle(1), downFor(gentle(0.9), 3, 5)
		}
		var notices []string
		settings.Notice = func(notice string) { notices = append(notices, notice) }
		got := minimize(t, problem, settings)
		if got.FailedEvals != 0 || got.Value > gentle(1)(problem.X0)/10 || len(notices) != 2 || !strings.Contains(notices[0], "waiting up to 1m0s") {
			t.Errorf("%v: reached %g with %d failures; notices: %q", fid, got.Value, got.FailedEvals, notices)
		}
		problem.HF = optim.Func(func([]float64) float64 { panic("a replay evaluates nothing") })
		if again := minimize(t, problem, settings); !reflect.DeepEqual(again, got) || len(notices) != 2 {
			t.Errorf("%v: the replay ends at %g, the run at %g", fid, again.Value, got.Value)
		}
	}
}

func TestARegionWithoutValuesIsNoOutage(t *testing.T) {
	var seen witness
	problem := optim.Problem{X0: []float64{0, 0}, HF: seen.watch(optim.Func(func(x []float64) float64 {
		if x[0] > 0.5 || x[1] > 0.5 {
			return math.NaN()
		}
		return (x[0]-1)*(x[0]-1) + (x[1]-1)*(x[1]-1)
	}))}
	got := minimize(t, problem, optim.Settings{Method: optim.Compass, Budget: 300, Patience: time.Hour, Notice: func(notice string) { t.Error(notice) }})
	if got.Value > 0.501 || got.HFEvals != len(seen.values) {
		t.Errorf("reached %g in %d evaluations of %d calls", got.Value, got.HFEvals, len(seen.values))
	}
}

func TestASeedThatFailsIsNoOutage(t *testing.T) {
	problem := gentleProblem(4)
	problem.Seeded, problem.LF = true, nil
	firstSeed := -1.0
	problem.HF = optim.Func(func(x []float64) float64 {
		if firstSeed < 0 {
			firstSeed = x[4]
		}
		if x[4] != firstSeed && int(x[4])%2 == 0 {
			return math.NaN()
		}
		return gentle(1)(x[:4])
	})
	minimize(t, problem, optim.Settings{Budget: 200, Patience: time.Nanosecond})
}

func TestAStartOfZeroThatFailsOnceSetsNoScale(t *testing.T) {
	residuals := func(x []float64) []float64 { return []float64{math.Sinh(x[0] - 1.5), x[1] - 0.5, x[0] - x[1] - 1} }
	calls := 0
	hf := optim.VectorFunc(func(x []float64) []float64 {
		if calls++; calls == 1 {
			return nil
		}
		return residuals(x)
	})
	problem := optim.Problem{HF: hf, LF: optim.VectorFunc(residuals), LFCost: 0.1, X0: []float64{0, 0}, Outputs: optim.Outputs{Combine: optim.Squares}}
	if got := minimize(t, problem, optim.Settings{Budget: 100}); got.Value > 1e-10 {
		t.Errorf("it ends as %s at %v", got.Stop, got.X)
	}
}

// wideFit has a twin whose answers are long and quick. Its method asks for many of them.
func wideFit(lf func(x []float64) float64) (optim.Problem, optim.Settings, *int) {
	spread := func(f func([]float64) float64) optim.VectorFunc {
		return func(x []float64) []float64 { return slices.Repeat([]float64{f(x)}, 20_000) }
	}
	hfCalls := new(int)
	problem := gentleProblem(6)
	problem.HF = spread(func(x []float64) float64 { *hfCalls++; return gentle(1)(x) })
	problem.LF, problem.Outputs.Combine = spread(lf), optim.Sum
	return problem, optim.Settings{Method: optim.BFSSD, Subspace: 1, Shrink: 0.5, Budget: 40, Resume: true}, hfCalls
}

func TestAQuickTwinsLongAnswersAreMadeAgain(t *testing.T) {
	problem, settings, hfCalls := wideFit(gentle(0.9))
	settings.Journal = filepath.Join(t.TempDir(), "journal")
	want := minimize(t, problem, settings)
	const recordBytes = 20_000 * 8 * 4 / 3
	if info, _ := os.Stat(settings.Journal); want.LFEvals < 50 || int(info.Size()) > (want.HFEvals+want.LFEvals/2)*recordBytes {
		t.Errorf("%d HF and %d LF evaluations take %d bytes", want.HFEvals, want.LFEvals, info.Size())
	}
	if got := minimize(t, problem, settings); !reflect.DeepEqual(got, want) || *hfCalls != want.HFEvals {
		t.Errorf("the replay ends at %g after %d calls, the run at %g after %d", got.Value, *hfCalls, want.Value, want.HFEvals)
	}
}

func TestAReplayThatTakesAnotherPathKeepsWhatWasPaidFor(t *testing.T) {
	drift := 0.0
	problem, settings, hfCalls := wideFit(func(x []float64) float64 { return gentle(0.9)(x) + drift })
	settings.Journal = filepath.Join(t.TempDir(), "journal")
	first := minimize(t, problem, settings)

	observed, notices := 0, ""
	drift, settings.Budget = 1e-3, 50
	settings.Observe = func(optim.Evaluation) error { observed++; return nil }
	settings.Notice = func(notice string) { notices += notice }
	got := minimize(t, problem, settings)
	if got.Value > first.Value || got.HFEvals != *hfCalls || observed != got.HFEvals || !strings.Contains(notices, "another path") {
		t.Errorf("from %g to %g in %d evaluations, of %d calls and %d observed; %s", first.Value, got.Value, got.HFEvals, *hfCalls, observed, notices)
	}
}

func TestALooserTargetKeepsTheBestThatWasPaidFor(t *testing.T) {
	settings := optim.Settings{Budget: 60, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}
	want := minimize(t, gentleProblem(5), settings)
	settings.StopAt = new(math.Inf(1))
	if got := minimize(t, gentleProblem(5), settings); got.Value != want.Value || got.Cost != want.Cost || got.Stop != optim.StopTarget {
		t.Errorf("%s at %g for %g; the run had %g for %g", got.Stop, got.Value, got.Cost, want.Value, want.Cost)
	}
}
