package attacks

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"
)

var (
	smallShape  = datasets.ImageShape{Channels: 1, Height: 8, Width: 8}
	ignoreTimes = cmpopts.IgnoreFields(Result{}, "QueryTime", "SurrogateTime")
)

func mustRun(t *testing.T, problem Problem, settings Settings) Result {
	t.Helper()
	result, err := Run(t.Context(), problem, settings)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestEveryMethodKeepsTheRules(t *testing.T) {
	property.Check(t, func(r *rapid.T) {
		shape := datasets.ImageShape{
			Channels: rapid.SampledFrom([]int{1, 3}).Draw(r, "channels"),
			Height:   rapid.IntRange(1, 7).Draw(r, "height"),
			Width:    rapid.IntRange(1, 7).Draw(r, "width"),
		}
		problem, model := linearProblem(shape, rapid.Uint64().Draw(r, "problem"))
		if rapid.Bool().Draw(r, "off the grid, at the edges") {
			for i := range problem.Image {
				problem.Image[i] = min(1, problem.Image[i]*1.0137)
			}
			problem.Image[0] = float32(rapid.IntRange(0, 1).Draw(r, "edge"))
			problem.Label = Unlabelled
		}
		seen := &witness{linear: model}
		problem.Classifier = seen
		settings := Settings{
			Norm: rapid.SampledFrom([]Norm{L2, Linf}).Draw(r, "norm"),
			Eps:  rapid.SampledFrom([]float64{0, 0.03, 0.2, 0.7}).Draw(r, "eps"),
			Loss: rapid.SampledFrom([]Loss{"", Margin, CrossEntropy}).Draw(r, "loss"),
			Search: optim.Settings{
				Method: rapid.SampledFrom(slices.Concat([]optim.Method{Square, optim.Auto, Square}, optim.PaperMethods())).Draw(r, "method"),
				Budget: rapid.Float64Range(1, 150).Draw(r, "budget"),
			},
		}
		if rapid.Bool().Draw(r, "targeted") {
			settings.Target = new(2)
		}
		if settings.Search.Method == Square && settings.Eps == 0 {
			settings.Eps = 0.1
		}
		if method := settings.Search.Method; (method == optim.Auto || method == Square) && rapid.Bool().Draw(r, "labels only") {
			settings.LabelsOnly, settings.Search.Method = true, map[optim.Method]optim.Method{optim.Auto: optim.Auto, Square: RayS}[method]
		}
		if rapid.Bool().Draw(r, "pretrained") {
			problem.Pretrained, problem.Surrogate = append(problem.Pretrained, problem.Surrogate, model), nil
			problem.SurrogateCost = rapid.SampledFrom([]float64{0, 0.01}).Draw(r, "price")
		}
		settings.Repeats = rapid.SampledFrom([]int{0, 0, 2}).Draw(r, "repeats")
		result, err := Run(t.Context(), problem, settings)
		if err != nil {
			r.Fatal(err)
		}

		if len(seen.seen) != result.Queries || result.Cost < float64(result.Queries) || result.Cost > settings.Search.Budget {
			r.Fatalf("%d images were shown, but the result has %d queries at cost %v", len(seen.seen), result.Queries, result.Cost)
		}
		if settings.LabelsOnly {
			seen.seen = nil // rays reach beyond the ball
		}
		for _, image := range append(seen.seen, result.Adversarial) {
			outside := settings.Eps > 0 && distanceBetween(image, problem.Image, settings.Norm) > settings.Eps+1e-6
			if outside || slices.Min(image) < 0 || slices.Max(image) > 1 {
				r.Fatalf("a query lies outside the ball or the pixel range: %v", image)
			}
		}
		for norm, got := range map[Norm]float64{L2: result.L2, Linf: result.Linf} {
			if want := distanceBetween(result.Adversarial, problem.Image, norm); math.Abs(got-want) > 1e-6 {
				r.Fatalf("%s is %v, want %v", norm, got, want)
			}
		}
		if !result.Success {
			return
		}
		for _, pixel := range result.Adversarial {
			if saved := float32(math.Round(float64(pixel)*255)) / 255; saved != pixel {
				r.Fatalf("the pixel %v would be saved as %v", pixel, saved)
			}
		}
		if top := floats.MaxIdx(model.logits(result.Adversarial)); top != result.Predicted || top == result.Label || (settings.Target != nil && top != 2) {
			r.Fatalf("the success is of class %d, reported as %d, for the label %d", top, result.Predicted, result.Label)
		}
		if settings.Eps > 0 && result.Queries != result.QueriesToSuccess {
			r.Fatalf("%d queries, but the first success was at %d", result.Queries, result.QueriesToSuccess)
		}
	})
}

func TestShrinkingNearsTheClosedForm(t *testing.T) {
	for _, norm := range []Norm{L2, Linf} {
		for _, method := range []optim.Method{optim.BFSSD, optim.HFSSD, optim.Auto} {
			problem, model := linearProblem(smallShape, 1)
			result := mustRun(t, problem, Settings{Norm: norm, Search: optim.Settings{Method: method, Budget: 600}})
			got, want := distanceBetween(result.Adversarial, problem.Image, norm), model.distance(problem.Image, norm)
			if !result.Success || got < want || got > 1.05*want+1.0/255 {
				t.Errorf("%s in %s: success %v at %v; the smallest is %v", method, norm, result.Success, got, want)
			}
		}
	}
}

func TestSuccessFollowsTheRadius(t *testing.T) {
	for _, norm := range []Norm{L2, Linf} {
		for _, method := range []optim.Method{Square, optim.Auto} {
			for _, target := range []*int{nil, new(2)} {
				problem, model := linearProblem(smallShape, 2)
				model.softmax = target == nil
				smallest := model.distance(problem.Image, norm)
				if target != nil {
					smallest = model.distanceTo(2, problem.Image, norm)
				}
				for factor, want := range map[float64]bool{0.99: false, 1.7: true} {
					settings := Settings{Norm: norm, Eps: factor * smallest, Target: target, Search: optim.Settings{Method: method, Budget: 500}}
					if result := mustRun(t, problem, settings); result.Success != want {
						t.Errorf("%s in %s at %v times the smallest distance, targeted %v: success is %v", method, norm, factor, target != nil, result.Success)
					}
				}
			}
		}
	}
}

func TestAutoGainsFromAnswersAndSurrogate(t *testing.T) {
	queries := func(method optim.Method, guide func(*Problem)) (total int) {
		for seed := range uint64(5) {
			problem, model := linearProblem(smallShape, seed)
			guide(&problem)
			settings := Settings{Eps: 1.4 * model.distance(problem.Image, Linf), Search: optim.Settings{Method: method, Budget: 1000}}
			total += mustRun(t, problem, settings).Queries
		}
		return total
	}
	square, guided := queries(Square, func(*Problem) {}), queries(optim.Auto, func(*Problem) {})
	alone := queries(optim.Auto, func(p *Problem) { p.Surrogate = nil })
	misled := queries(optim.Auto, func(p *Problem) {
		unrelated, _ := linearProblem(smallShape, 99)
		p.Surrogate = unrelated.Surrogate
	})
	if 3*guided > alone || alone > square || misled > square {
		t.Errorf("queries: square %d; auto %d with a surrogate, %d without, %d with a useless one", square, guided, alone, misled)
	}
}

func TestDefaultLossFlipsAVeryConfidentClassifier(t *testing.T) {
	problem, model := linearProblem(smallShape, 1)
	if result := mustRun(t, problem, Settings{Search: optim.Settings{Budget: 1}}); result.Loss != CrossEntropy {
		t.Errorf("at a margin of 5 the loss is %q", result.Loss)
	}
	for _, row := range append(model.weights, model.bias) {
		floats.Scale(20, row)
	}
	if result := mustRun(t, problem, Settings{Search: optim.Settings{Budget: 200}}); result.Loss != Margin || !result.Success {
		t.Errorf("at a margin of 100 the loss is %q and success %v", result.Loss, result.Success)
	}
}

func TestASmallBudgetIsNotSpentOnTheSurrogate(t *testing.T) {
	problem, _ := linearProblem(smallShape, 1)
	problem.SurrogateCost = 0.1
	if result := mustRun(t, problem, Settings{Eps: 0.02, Search: optim.Settings{Budget: 8}}); result.Queries < 5 {
		t.Errorf("%d queries at cost %v", result.Queries, result.Cost)
	}
}

func TestImagesThatNeedNoAttack(t *testing.T) {
	problem, _ := linearProblem(smallShape, 1)
	search := optim.Settings{Budget: 100}
	if result := mustRun(t, problem, Settings{Target: new(0), Search: search}); result.Stop != StopIsTarget || result.Success || result.Queries != 1 {
		t.Errorf("with the label as the target: %+v", result)
	}
	problem.Label = 1
	if result := mustRun(t, problem, Settings{Search: search}); result.Stop != StopMisclassified || result.Success || result.Queries != 1 || result.Clean != 0 {
		t.Errorf("with a wrong label: %+v", result)
	}
}

func TestFlatScoresEndAtTheBudget(t *testing.T) {
	for _, norm := range []Norm{L2, Linf} {
		problem, model := linearProblem(smallShape, 1)
		model.weights, model.bias = nil, []float64{1, 1, 0}
		problem.Surrogate = model
		for _, method := range []optim.Method{Square, optim.Auto} {
			result := mustRun(t, problem, Settings{Norm: norm, Eps: 0.3, Search: optim.Settings{Method: method, Budget: 200}})
			if result.Success || result.Stop != optim.StopBudget {
				t.Errorf("%s in %s on a tie: success %v, stop %q", method, norm, result.Success, result.Stop)
			}
		}
	}
}

func TestResumeGivesTheSameBitsAndPaysOnce(t *testing.T) {
	for _, settings := range []Settings{
		{Search: optim.Settings{Method: optim.BFSSD}},
		{Search: optim.Settings{Method: optim.Auto}},
		{Eps: 0.05, Search: optim.Settings{Method: optim.Auto}},
		{Eps: 0.05, LabelsOnly: true, Search: optim.Settings{Method: optim.Auto}},
		{Eps: 0.05, Search: optim.Settings{Method: RayS}},
		{Eps: 0.4, Norm: L2, Search: optim.Settings{Method: Square}},
	} {
		t.Run(fmt.Sprint(settings.Search.Method, settings.Eps), func(t *testing.T) {
			problem, model := linearProblem(smallShape, 3)
			settings.Search.Budget = 200
			want := mustRun(t, problem, settings)

			seen := &witness{linear: model, limit: 130}
			problem.Classifier, settings.Search.Journal = seen, filepath.Join(t.TempDir(), "journal")
			if broken, err := Run(t.Context(), problem, settings); !errors.Is(err, errBroken) || broken.Stop != optim.StopError {
				t.Fatalf("error %v and stop %q", err, broken.Stop)
			}
			seen.limit, settings.Search.Resume = 0, true
			if diff := cmp.Diff(want, mustRun(t, problem, settings), ignoreTimes); diff != "" || len(seen.seen) != want.Queries {
				t.Errorf("%d images were shown for %d queries\n%s", len(seen.seen), want.Queries, diff)
			}

			settings.Search.Budget = 260
			if longer := mustRun(t, problem, settings); longer.Queries <= want.Queries || len(seen.seen) != longer.Queries {
				t.Errorf("with a larger budget, %d images were shown for %d queries", len(seen.seen), longer.Queries)
			}
			settings.Search.Seed++
			if _, err := Run(t.Context(), problem, settings); err == nil {
				t.Error("a journal was resumed with another seed")
			}
		})
	}
}

func TestCancelKeepsTheSuccess(t *testing.T) {
	problem, _ := linearProblem(smallShape, 1)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	result, err := Run(ctx, problem, Settings{Search: optim.Settings{Budget: 1e6, Progress: func(s optim.Sample) {
		if s.Cost > 200 {
			cancel()
		}
	}}})
	if !errors.Is(err, context.Canceled) || result.Stop != optim.StopCancelled || !result.Success {
		t.Errorf("error %v, stop %q, success %v", err, result.Stop, result.Success)
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for want, spoil := range map[string]func(*Problem, *Settings){
		"eps must be positive":   func(_ *Problem, s *Settings) { s.Eps = math.NaN() },
		"8/255":                  func(_ *Problem, s *Settings) { s.Eps = 8 },
		"less than one level":    func(_ *Problem, s *Settings) { s.Eps = 0.003 },
		"no 8-bit image":         func(p *Problem, s *Settings) { s.Norm, s.Eps, p.Image = L2, 0.01, slices.Repeat([]float32{0.5}, 64) },
		"the norm":               func(_ *Problem, s *Settings) { s.Norm = "l1" },
		"the loss":               func(_ *Problem, s *Settings) { s.Loss = "hinge" },
		"the target is 3":        func(_ *Problem, s *Settings) { s.Target = new(3) },
		"needs eps":              func(_ *Problem, s *Settings) { s.Search.Method = Square },
		"the budget":             func(_ *Problem, s *Settings) { s.Search.Budget = 0 },
		"needs a surrogate":      func(p *Problem, _ *Settings) { p.Surrogate = nil },
		"the label is 3":         func(p *Problem, _ *Settings) { p.Label = 3 },
		"outside [0, 1]":         func(p *Problem, _ *Settings) { p.Image[5] = 255 },
		"the image has 3 values": func(p *Problem, _ *Settings) { p.Image = p.Image[:3] },
		"the surrogate takes":    func(p *Problem, _ *Settings) { p.Surrogate = &linear{shape: smallShape} },
	} {
		problem, _ := linearProblem(smallShape, 1)
		settings := Settings{Search: optim.Settings{Budget: 10}}
		spoil(&problem, &settings)
		if _, err := Run(t.Context(), problem, settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

// brittle is a surrogate that panics after some gradients.
type brittle struct {
	*linear
	left int
}

func (b *brittle) InputGradient(pixels, weights, gradient []float32) {
	if b.left--; b.left < 0 {
		panic(errBroken)
	}
	b.linear.InputGradient(pixels, weights, gradient)
}

func TestASurrogatesPanicReachesTheCallerAndFreesTheJournal(t *testing.T) {
	problem, model := linearProblem(smallShape, 1)
	settings := Settings{Eps: 0.01, Search: optim.Settings{Budget: 300, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}}
	for left := range 200 {
		problem.Surrogate = &brittle{model, left}
		func() {
			defer func() {
				if err, _ := recover().(error); !errors.Is(err, errBroken) {
					t.Fatalf("after %d gradients, recovered %v", left, err)
				}
			}()
			mustRun(t, problem, settings)
		}()
	}
}

// idle is a solver that only counts its runs.
type idle struct{ runs int }

func (*idle) Info() optim.SolverInfo { return optim.SolverInfo{Name: "idle"} }

func (s *idle) Solve(*optim.Evaluator) optim.Verdict {
	s.runs++
	return optim.Verdict{Stop: optim.StopConverged}
}

func TestAUsersSolverRunsWithAndWithoutABall(t *testing.T) {
	problem, _ := linearProblem(smallShape, 1)
	problem.Surrogate = nil
	for _, eps := range []float64{0, 0.3} {
		solver := &idle{}
		if result := mustRun(t, problem, Settings{Eps: eps, Search: optim.Settings{Budget: 100, Solver: solver}}); solver.runs != 1 || result.Success {
			t.Errorf("eps %v: the solver ran %d times, and the run ended with %s", eps, solver.runs, result.Stop)
		}
	}
	if err := (Settings{LabelsOnly: true, Search: optim.Settings{Budget: 100, Solver: &idle{}}}).Validate(); err == nil {
		t.Error("a solver is accepted for labels alone")
	}
}

func TestSmallerRadiiEndAtTheLastThatHoldsASuccess(t *testing.T) {
	for _, norm := range []Norm{Linf, L2} {
		for _, method := range []optim.Method{optim.Auto, Square, RayS, "pretrained", "labels"} {
			problem, model := linearProblem(smallShape, 2)
			least := model.distance(problem.Image, norm)
			settings := Settings{Norm: norm, Eps: 4 * least, SmallerEps: []float64{0.9 * least, 2.5 * least, 1.6 * least}, Search: optim.Settings{Budget: 1500, Method: method}}
			if method == "pretrained" || method == "labels" {
				problem.Surrogate, problem.Pretrained = nil, append(problem.Pretrained, problem.Surrogate)
				settings.Search.Method, settings.LabelsOnly = optim.Auto, method == "labels"
			}
			observed := 0
			problem.Observe = func([]float32, []float64) { observed++ }
			result := mustRun(t, problem, settings)
			if got := distanceBetween(result.Adversarial, problem.Image, norm); !result.Success || got > 1.6*least || result.Stop == StopSuccess || observed != result.Queries {
				t.Errorf("%s, %s: %s at %.2f of the least distance; %d of %d answers observed", method, norm, result.Stop, got/least, observed, result.Queries)
			}
			if seesScores := method != RayS && method != "labels"; norm == Linf && seesScores != (result.Stop == optim.StopStalled) {
				t.Errorf("%s: a ball that holds no success ended with %s after %d queries", method, result.Stop, result.Queries)
			}
			settings.SmallerEps = settings.SmallerEps[1:]
			if result := mustRun(t, problem, settings); result.Stop != StopSuccess {
				t.Errorf("%s, %s: a run that can flip in every ball ended with %s", method, norm, result.Stop)
			}
		}
	}
}
