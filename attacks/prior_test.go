package attacks

import (
	"context"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

// smoothProblem is linearProblem with weights that vary slowly, as a network's do once it is averaged over views.
func smoothProblem(seed uint64) (Problem, *linear) {
	shape := datasets.ImageShape{Channels: 1, Height: 16, Width: 16}
	problem, model := linearProblem(shape, seed)
	for _, m := range []*linear{model, problem.Surrogate.(*linear)} {
		for _, row := range m.weights {
			newBlur(shape, 2, 2).apply(row)
		}
		clear(m.bias)
		floats.SubTo(m.bias, []float64{20, 0, -5}, m.logits(problem.Image))
	}
	problem.Pretrained, problem.Surrogate, problem.SurrogateCost = []models.Surrogate{problem.Surrogate}, nil, 0
	return problem, model
}

func TestPretrainedNetworksSaveQueriesAndUselessOnesCostFew(t *testing.T) {
	queries := func(settings Settings, good, useless bool) (total int) {
		for seed := range uint64(16) {
			problem, model := smoothProblem(seed)
			if !good {
				problem.Pretrained = nil
			}
			if unrelated, _ := smoothProblem(seed + 99); useless {
				problem.Pretrained = append(problem.Pretrained, unrelated.Pretrained...)
			}
			settings.Eps, settings.Search.Budget = 1.7*model.distance(problem.Image, Linf), 1000
			result := mustRun(t, problem, settings)
			if result.Cost != float64(result.Queries) || (result.SurrogateEvals > 0) != (good || useless) {
				t.Errorf("%d queries and %d surrogate evaluations cost %v", result.Queries, result.SurrogateEvals, result.Cost)
			}
			total += result.Queries
		}
		return total
	}
	for _, baseline := range []optim.Method{Square, RayS} {
		auto := Settings{LabelsOnly: baseline == RayS}
		plain := queries(Settings{Search: optim.Settings{Method: baseline}}, false, false)
		guided, mixed, misled := queries(auto, true, false), queries(auto, true, true), queries(auto, false, true)
		if t.Log(baseline, plain, guided, mixed, misled); 5*guided > plain || mixed > plain || misled > plain && baseline == Square || 2*misled > 3*plain {
			t.Errorf("%s takes %d queries; auto %d with a good network, %d with a useless one, %d with both", baseline, plain, guided, misled, mixed)
		}
	}
}

func TestSmallestPerturbationsNearTheClosedForm(t *testing.T) {
	for name, settings := range map[string]Settings{
		"scores, l2":   {Search: optim.Settings{Method: optim.Auto}},
		"scores, linf": {Norm: Linf, Search: optim.Settings{Method: optim.Auto}},
		"labels":       {LabelsOnly: true},
		"rays":         {Search: optim.Settings{Method: RayS}},
	} {
		problem, model := smoothProblem(1)
		settings.Search.Budget = 600
		result, norm := mustRun(t, problem, settings), settings.withDefaults().Norm
		got, want := distanceBetween(result.Adversarial, problem.Image, norm), model.distance(problem.Image, norm)
		if t.Log(name, got/want); !result.Success || got < want || got > 1.6*want {
			t.Errorf("%s: success %v at %v; the smallest is %v", name, result.Success, got, want)
		}
	}
}

// altered changes a classifier's scores for each image.
type altered struct {
	*linear
	alter func(scores []float32)
}

func (a altered) Scores(ctx context.Context, pixels, scores []float32) error {
	err := a.linear.Scores(ctx, pixels, scores)
	for row := range slices.Chunk(scores, a.Classes()) {
		a.alter(row)
	}
	return err
}

func TestLabelsOnlySeesNoScore(t *testing.T) {
	for _, method := range []optim.Method{optim.Auto, RayS} {
		problem, model := smoothProblem(2)
		settings := Settings{Eps: 1.25 * model.distance(problem.Image, Linf), LabelsOnly: true, Search: optim.Settings{Method: method, Budget: 150}}
		want := mustRun(t, problem, settings)
		problem.Classifier = altered{model, func(scores []float32) {
			top := models.TopClass(scores)
			clear(scores)
			scores[top] = 7
		}}
		got := mustRun(t, problem, settings)
		if got.Queries != want.Queries || !slices.Equal(got.Adversarial, want.Adversarial) || got.Linf > settings.Eps {
			t.Errorf("%s: %d queries from labels, to a distance of %v, and %d from scores", method, got.Queries, got.Linf, want.Queries)
		}
	}
}

func TestRepeatsTellLuckFromSuccess(t *testing.T) {
	successes := func(repeats int, factor float64) (count int) {
		for seed := range uint64(8) {
			problem, model := linearProblem(smallShape, seed)
			rng := rand.New(rand.NewPCG(seed, 7))
			problem.Classifier = altered{model, func(scores []float32) { scores[0] += float32(rng.NormFloat64()) }}
			settings := Settings{Eps: factor * model.distance(problem.Image, Linf), Repeats: repeats, Search: optim.Settings{Budget: 200}}
			if result := mustRun(t, problem, settings); result.Success && result.QueriesToSuccess >= repeats+2 {
				count++
			}
		}
		return count
	}
	if lucky, confirmed, real := successes(0, 0.85), successes(8, 0.85), successes(8, 2); lucky < 4 || confirmed > 0 || real < 8 {
		t.Errorf("of 8 in too small a ball, %d pass without repeats and %d with; in a large one, %d", lucky, confirmed, real)
	}
}

func TestAnotherRevisionKeepsTheCostAndTheSuccess(t *testing.T) {
	problem, model := linearProblem(smallShape, 3)
	seen := &witness{linear: model}
	problem.Classifier = seen
	var notices []string
	settings := Settings{Search: optim.Settings{Budget: 150, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}}
	settings.Search.Notice = func(notice string) { notices = append(notices, notice) }
	before := mustRun(t, problem, settings)
	settings.Repeats, settings.Search.Budget = 1, math.Ceil(before.Cost)+10
	after := mustRun(t, problem, settings)
	if !after.Success || after.L2 > before.L2 || after.QueriesToSuccess != before.QueriesToSuccess || len(notices) != 1 {
		t.Errorf("ℓ2 %v after query %d became %v after %d, with the notices %q", before.L2, before.QueriesToSuccess, after.L2, after.QueriesToSuccess, notices)
	}
	if after.Queries != len(seen.seen) || after.Cost < before.Cost || after.Cost > settings.Search.Budget {
		t.Errorf("%d images were shown for %d queries; the cost went from %v to %v", len(seen.seen), after.Queries, before.Cost, after.Cost)
	}
}
