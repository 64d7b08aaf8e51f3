package prompting

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"

	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/testkit/maskedmini"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
)

func TestRidgeMatchesLeastSquaresWithAndWithoutEachText(t *testing.T) {
	const n, width = 12, 5
	random, parts := rand.New(rand.NewPCG(1, 2)), []featurePart{{2, 1}, {3, 0.5}}
	features, classes := make([]float32, n*width), []int{0, 1, 2, 0, 0, 0, 1, 0, 2, 0, 0, 1}
	for i := range features {
		features[i] = float32(3 + random.NormFloat64())
	}
	r := must(fitRidge(features, parts, classes, 3))
	x, _, _ := standardized(features, parts)
	row := func(i int) []float64 { return append(slices.Clone(x[i*width:][:width]), math.Sqrt(interceptWeight)) }
	// solve stacks the penalty's rows under the texts', and predicts the first label of a text.
	solve := func(without, text int) float64 {
		a, b := mat.NewDense(n+width+1, width+1, nil), mat.NewVecDense(n+width+1, nil)
		for i, weight := range balancedWeights(classes, 3) {
			for j := 0; j <= width && i != without; j++ {
				a.Set(i, j, math.Sqrt(weight)*row(i)[j])
			}
			b.SetVec(i, math.Sqrt(weight)*float64(1-min(classes[i], 1)))
		}
		for j := range width + 1 {
			a.Set(n+j, j, math.Sqrt(ridgePenalty))
		}
		var w mat.VecDense
		must(0, w.SolveVec(a, b))
		return mat.Dot(&w, mat.NewVecDense(width+1, row(text)))
	}
	for i := range n {
		fitted := r.bias[0] + mat.Dot(mat.NewVecDense(width, r.weights[0]), mat.NewVecDense(width, widened(features[i*width:][:width])))
		if math.Abs(fitted-solve(-1, i))+math.Abs(r.leftOut[3*i]-solve(i, i)) > 1e-9 {
			t.Errorf("text %d: got %v and %v, want %v and %v", i, fitted, r.leftOut[3*i], solve(-1, i), solve(i, i))
		}
	}
}

func TestMacroF1AndRecallsByHand(t *testing.T) {
	q := outcome{labels: 3, predicted: []int{0, 0, 1, 1, 0}, classes: []int{0, 0, 0, 1, 1}}.quality()
	if math.Abs(q.MacroF1-(2.0/3+0.5)/2) > 1e-15 || q.Accuracy != 0.6 || q.Recalls[1] != 0.5 || !math.IsNaN(q.Recalls[2]) {
		t.Errorf("got %+v", q)
	}
}

func TestValidationOverrulesTheBlendOnlyWhenSure(t *testing.T) {
	wrongOn := func(n int) Candidate {
		return Candidate{validation: outcome{labels: 2, predicted: append(slices.Repeat([]int{1}, n), make([]int, 32-n)...), classes: make([]int, 32)}}
	}
	if got := favourite([]Candidate{wrongOn(6), wrongOn(8)}, Accuracy); got != 1 {
		t.Errorf("two texts chose candidate %d", got)
	}
	if got := favourite([]Candidate{wrongOn(3), wrongOn(1), wrongOn(9), wrongOn(8)}, Accuracy); got != 1 {
		t.Errorf("seven texts chose candidate %d", got)
	}
}

func TestEveryCandidateIsSavedWhole(t *testing.T) {
	masked := must(models.LoadTextClassifier(maskedmini.Write(t)))
	folder := maskedmini.Write(t)
	must(0, os.WriteFile(filepath.Join(folder, "modules.json"), []byte(`[{"type": "Transformer"}, {"type": "Pooling", "path": "p"}, {"type": "Normalize"}]`), 0o644))
	must(0, os.CopyFS(folder, fstest.MapFS{"p/config.json": {Data: []byte(`{"pooling_mode": "mean"}`)}}))
	for model, kinds := range map[*models.TextClassifier]int{masked: 4, mini: 1, must(models.LoadTextClassifier(folder)): 2} {
		o := Options{Best: true, Validation: 32, Heldout: 60, HeadTexts: 20, ReserveValidation: true, MaxTokens: 24}
		if model == masked {
			o.Examples, o.Template, o.Words = 2, testTemplate, []string{"window", "dining table"}
		}
		task := must(New(t.Context(), model, reviews, o))
		tuning := must(task.Tune(t.Context(), optim.Settings{Method: Subsets, Budget: 100, Seed: 1}))
		if use := tuning.Candidates[tuning.Use]; len(tuning.Candidates) != kinds || use.Heldout.Accuracy < 0.75 {
			t.Errorf("kept %+v of %d", use, len(tuning.Candidates))
		}
		dir := t.TempDir()
		for _, c := range tuning.Candidates {
			must(0, c.Save(dir, "base"))
			if got := task.judge(adapterLogits(t, must(LoadAdapter(dir, model)), task.Setup.HeldoutSet)); got.loss != c.Heldout.Loss {
				t.Errorf("%s has the loss %v, and tuning reported %v", c.Kind, got.loss, c.Heldout.Loss)
			}
		}
	}
}

// testdata/head-v2 is a head of zeros and one weight, for pairs on the model in testdata/model. The logit is from transformers.
func TestStoredHeadStillOpens(t *testing.T) {
	adapter := must(LoadAdapter("testdata/head-v2", must(models.LoadTextClassifier("testdata/model"))))
	got, _ := adapterLogits(t, adapter, []datasets.Text{{Body: datasets.Pair("a film", "good")}})
	if want := -2.774835; math.Abs(float64(got[1])-want) > 1e-4 || got[0] != 0.5 || !slices.Equal(adapter.Columns, []string{"premise", "hypothesis"}) {
		t.Errorf("got %v from %+v", got, adapter)
	}
}
