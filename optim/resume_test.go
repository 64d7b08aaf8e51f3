package optim_test

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/bfml/bfml/optim"
)

func TestResumeReplaysToTheSameBitsWithoutPayingTwice(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		settings.Budget = 200
		problem := gentleProblem(15)
		problem.HF = flaky(gentle(1))
		want := minimize(t, problem, settings)

		settings.Journal, settings.Resume = filepath.Join(t.TempDir(), "journal"), true
		var got optim.Result
		calls := 0
		for err := context.Canceled; errors.Is(err, context.Canceled); {
			ctx, cancel := context.WithCancel(t.Context())
			problem.HF = optim.Func(func(x []float64) float64 {
				if calls++; calls%47 == 0 {
					cancel()
				}
				return flaky(gentle(1))(x)
			})
			got, err = optim.Minimize(ctx, problem, settings)
			cancel()
		}
		if !reflect.DeepEqual(got, want) || calls != want.HFEvals {
			t.Errorf("resumed to %g in %d calls, unbroken to %g in %d", got.Value, calls, want.Value, want.HFEvals)
		}
	})
}

func TestLargerBudgetContinuesAFinishedRun(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		var seen witness
		problem := gentleProblem(40)
		settings.Budget = 150
		want := minimize(t, problem, settings)

		problem.HF = seen.watch(problem.HF)
		settings.Journal, settings.Budget = filepath.Join(t.TempDir(), "journal"), 60
		first := minimize(t, problem, settings)
		settings.Resume, settings.Budget = true, 150
		got := minimize(t, problem, settings)
		// SPSA's gains and Trust's last steps follow the first budget, so they continue but differ from a longer run.
		if len(seen.values) != got.HFEvals || got.Value >= first.Value || settings.Method != optim.SPSA && settings.Method != optim.Trust && !reflect.DeepEqual(got, want) {
			t.Errorf("continued from %g to %g with %d calls for %d evaluations; unbroken %g", first.Value, got.Value, len(seen.values), got.HFEvals, want.Value)
		}
	})
}

func TestResumeOnceTheObjectiveIsMended(t *testing.T) {
	for _, workingCalls := range []int{0, 20} {
		calls := 0
		problem := gentleProblem(5)
		problem.HF = optim.Func(func(x []float64) float64 {
			if calls++; calls > workingCalls {
				return math.NaN()
			}
			return gentle(1)(x)
		})
		settings := optim.Settings{Budget: 500, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}
		if _, err := optim.Minimize(t.Context(), problem, settings); err == nil {
			t.Fatal("a broken objective gave no error")
		}
		problem.HF = gentle(1)
		if got := minimize(t, problem, settings); got.Value > 1e-9 {
			t.Errorf("broken after %d calls, then mended: only to %g", workingCalls, got.Value)
		}
	}
}

func TestJournalOfAnotherRunIsLeftAlone(t *testing.T) {
	settings := optim.Settings{Budget: 30, Journal: filepath.Join(t.TempDir(), "journal")}
	minimize(t, gentleProblem(5), settings)
	before, _ := os.ReadFile(settings.Journal)
	for cause, change := range map[string]func(*optim.Problem, *optim.Settings){
		"exists already": func(_ *optim.Problem, s *optim.Settings) { s.Resume = false },
		"seed":           func(_ *optim.Problem, s *optim.Settings) { s.Seed = 9 },
		"smaller budget": func(_ *optim.Problem, s *optim.Settings) { s.Budget = 20 },
		"starting point": func(p *optim.Problem, _ *optim.Settings) { p.X0[0] = 1 },
	} {
		problem, changed := gentleProblem(5), settings
		changed.Resume = true
		change(&problem, &changed)
		_, err := optim.Minimize(t.Context(), problem, changed)
		if after, _ := os.ReadFile(settings.Journal); err == nil || !strings.Contains(err.Error(), cause) || string(after) != string(before) {
			t.Errorf("wanted a refusal about %q, got %v", cause, err)
		}
	}
}

func TestSessionEqualsMinimize(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		settings.Budget = 100
		session, err := optim.NewSession(t.Context(), gentleProblem(8), settings)
		if err != nil {
			t.Fatal(err)
		}
		for request, ok := session.Ask(); ok; request, ok = session.Ask() {
			values := make([]float64, len(request.Points))
			f := map[bool]optim.Func{false: gentle(1), true: gentle(0.9)}[request.LF]
			if session.Tell(append(values, 0)) == nil {
				t.Fatal("too many values were accepted")
			}
			if err := errors.Join(f.Evaluate(t.Context(), request.Points, values), session.Tell(values)); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := session.Close(); err != nil || !reflect.DeepEqual(got, minimize(t, gentleProblem(8), settings)) {
			t.Errorf("the session ended at %g with %v", got.Value, err)
		}
	})
}

func TestSessionClosedEarlyKeepsTheBest(t *testing.T) {
	if _, err := optim.NewSession(t.Context(), optim.Problem{}, optim.Settings{Budget: 9}); err == nil {
		t.Error("a session without a starting point began")
	}
	session, err := optim.NewSession(t.Context(), optim.Problem{X0: []float64{1}}, optim.Settings{Budget: 9})
	if err = errors.Join(err, session.Tell([]float64{5})); err != nil {
		t.Fatal(err)
	}
	if got, err := session.Close(); err != nil || got.Value != 5 || got.Stop != optim.StopCancelled || session.Tell([]float64{1}) == nil {
		t.Errorf("%+v, %v", got, err)
	}
}
