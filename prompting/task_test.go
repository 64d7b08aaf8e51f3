package prompting

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/weights"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var mini, reviews = must(weights.Mini()), must(datasets.StandInReviews())

func waves(dim int, phase float64) []float64 {
	x := make([]float64, dim)
	for i := range x {
		x[i] = 0.1 * math.Sin(phase*float64(i+1))
	}
	return x
}

// plainLoss is the cross-entropy by its definition, one text at a time.
func plainLoss(t *testing.T, model *models.TextClassifier, prompt []float32, texts []datasets.Text, maxTokens int) (loss float64) {
	for _, text := range texts {
		ids, _ := model.Tokenize(text.Body, maxTokens)
		logits, sum := must(model.Logits(t.Context(), prompt, [][]int32{ids})), 0.0
		for _, logit := range logits {
			sum += math.Exp(float64(logit))
		}
		loss -= math.Log(math.Exp(float64(logits[slices.Index(model.Labels(), text.Label)]))/sum) / float64(len(texts))
	}
	return loss
}

func TestObjectivesScoresAndSavedAdaptersAgree(t *testing.T) {
	for name, options := range map[string]Options{
		"default":     {},
		"projected":   {PromptTokens: 5, Projection: 7, InitialWords: "this film", MaxTokens: 9, Samples: 5, LFSamples: 3},
		"fitted head": {Head: FittedHead, HeadTexts: 30},
		"random head": {Head: RandomHead},
	} {
		t.Run(name, func(t *testing.T) {
			task := must(New(t.Context(), mini, reviews, options))
			problem, setup, dir := task.Problem(), task.Setup, t.TempDir()
			x := waves(len(problem.X0), 1)
			hf, lf := make([]float64, 2), make([]float64, 1)
			must(0, problem.HF.Evaluate(t.Context(), [][]float64{problem.X0, x}, hf))
			must(0, problem.LF.Evaluate(t.Context(), [][]float64{x}, lf))
			if score := must(task.Score(t.Context(), x)); hf[0] != setup.Initial.Loss || hf[1] != score.Loss || hf[0] == hf[1] {
				t.Errorf("HF gave %v, and the scores %v and %v", hf, setup.Initial.Loss, score.Loss)
			}

			must(0, task.SaveAdapter(dir, "mini", x))
			adapter := must(LoadAdapter(dir, mini))
			for _, c := range []struct {
				got    float64
				prompt []float32
				texts  []datasets.Text
			}{
				{hf[1], adapter.Prompt, setup.Samples},
				{lf[0], adapter.Prompt, setup.Samples[:setup.LFSamples]},
				{setup.Unprompted.Loss, nil, setup.Samples},
			} {
				if c.prompt == nil && setup.Head == FittedHead {
					continue // that baseline's head is not saved
				}
				if want := plainLoss(t, adapter.Model, c.prompt, c.texts, adapter.MaxTokens); math.Abs(c.got-want) > 1e-12 {
					t.Errorf("on %d texts: got %v, want %v", len(c.texts), c.got, want)
				}
			}
			if adapter.OtherWeights || problem.LFCost != float64(setup.LFSamples)/float64(len(setup.Samples)) {
				t.Errorf("OtherWeights %v, LFCost %v", adapter.OtherWeights, problem.LFCost)
			}
		})
	}
}

func TestFittedHeadsServeWithAndWithoutThePrompt(t *testing.T) {
	setup := must(New(t.Context(), mini, reviews, Options{Head: FittedHead, Heldout: 100, InitialWords: "awful terrible"})).Setup
	if setup.Unprompted.HeldoutAccuracy < 0.7 || setup.Initial.HeldoutAccuracy < 0.7 {
		t.Errorf("without the prompt %+v, with it %+v", setup.Unprompted, setup.Initial)
	}
}

// A prompt of the embedding of [CLS] and two words, before the rest of a text, is that text.
func TestInitialWordsActAsThoseWords(t *testing.T) {
	task := must(New(t.Context(), mini, reviews, Options{InitialWords: "[CLS] not very"}))
	prompt := must(task.Prompt(task.Problem().X0))
	ids, _ := mini.Tokenize("not very good", 10)
	got, want := must(mini.Logits(t.Context(), prompt, [][]int32{ids[3:]})), must(mini.Logits(t.Context(), nil, [][]int32{ids}))
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestParallelTrialsGetTheSameBits(t *testing.T) {
	problem := must(New(t.Context(), mini, reviews, Options{PromptTokens: 2, Projection: 9})).Problem()
	points := make([][]float64, 40)
	for i := range points {
		points[i] = waves(9, float64(i))
	}
	together := make([]float64, len(points))
	must(0, problem.HF.Evaluate(t.Context(), points, together))
	var trials sync.WaitGroup
	for i := range points {
		trials.Go(func() {
			alone := make([]float64, 1)
			if err := problem.HF.Evaluate(t.Context(), points[i:i+1], alone); err != nil || alone[0] != together[i] {
				t.Errorf("point %d: alone %v (%v), in the batch %v", i, alone[0], err, together[i])
			}
		})
	}
	trials.Wait()
}

func TestEvaluationsAllocateNothing(t *testing.T) {
	problem := must(New(t.Context(), mini, reviews, Options{})).Problem()
	points, values := slices.Repeat([][]float64{problem.X0}, 7), make([]float64, 7)
	evaluate := func() { must(0, problem.HF.Evaluate(t.Context(), points, values)) }
	for range 5 {
		evaluate()
	}
	if allocations := testing.AllocsPerRun(20, evaluate); allocations > 0 {
		t.Errorf("%v allocations per batch", allocations)
	}
}

func TestSplitsAreBalancedAndShareNoText(t *testing.T) {
	labels := []string{"a", "b", "c"}
	property.Check(t, func(t *rapid.T) {
		text := rapid.Custom(func(t *rapid.T) datasets.Text {
			n := rapid.IntRange(0, 200).Draw(t, "n")
			return datasets.Text{Body: fmt.Sprint(n), Label: strings.ToUpper(labels[n%3])}
		})
		texts := &datasets.Texts{Train: rapid.SliceOfN(text, 40, 100).Draw(t, "train"), Test: rapid.SliceOf(text).Draw(t, "test")}
		o := Options{
			Samples: rapid.IntRange(1, 12).Draw(t, "samples"), Heldout: rapid.IntRange(0, 50).Draw(t, "heldout"),
			Head: rapid.SampledFrom([]Head{CheckpointHead, FittedHead}).Draw(t, "head"), Seed: rapid.Uint64().Draw(t, "seed"),
		}.withDefaults()
		plain, _ := newSplit(texts, labels, o)
		o.Validation, o.ReserveValidation = rapid.IntRange(0, 30).Draw(t, "validation"), rapid.Bool().Draw(t, "reserve")
		s, err := newSplit(texts, labels, o)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "too few texts") {
				t.Fatal(err)
			}
			return
		}
		if len(s.samples) != o.Samples || len(s.heldout) > o.Heldout {
			t.Fatalf("%d samples, %d held out", len(s.samples), len(s.heldout))
		}
		if !o.ReserveValidation && (!slices.Equal(s.samples, plain.samples) || len(s.heldout) != len(plain.heldout) || len(s.forHead) != len(plain.forHead)) {
			t.Fatal("spare validation texts took from the other parts")
		}
		seen := map[string]bool{}
		for _, e := range slices.Concat(s.samples, s.validation, s.heldout, s.forHead) {
			if seen[e.body] {
				t.Fatalf("%q is used twice", e.body)
			}
			seen[e.body] = true
		}
		counts := map[int]int{}
		for i, e := range s.samples {
			if counts[e.class]++; counts[e.class] > 1+i/len(datasets.Classes(texts.Train)) {
				t.Fatalf("the first %d of %v are not balanced", i+1, s.samples)
			}
		}
	})
}

func TestEveryPartHoldsARareLabel(t *testing.T) {
	labels := []string{"common", "rare"}
	property.Check(t, func(t *rapid.T) {
		texts, rare := &datasets.Texts{}, rapid.IntRange(7, 30).Draw(t, "rare")
		for i := range rapid.IntRange(120, 400).Draw(t, "texts") {
			texts.Train = append(texts.Train, datasets.Text{Body: fmt.Sprint(i), Label: labels[1-min(i/rare, 1)]})
		}
		o := Options{
			Samples: 8, Validation: rapid.IntRange(2, 40).Draw(t, "validation"), Heldout: rapid.IntRange(2, 50).Draw(t, "heldout"), HeadTexts: 10,
			ReserveValidation: rapid.Bool().Draw(t, "reserve"), Best: true, Seed: rapid.Uint64().Draw(t, "seed"),
		}
		s := must(newSplit(texts, labels, o))
		for _, part := range [][]example{s.samples, s.validation, s.heldout} {
			if counts := countClasses(classesOf(part), 2); slices.Min(counts) == 0 {
				t.Fatalf("a part has the counts %v", counts)
			}
		}
	})
}

func TestImpossibleTasksNameTheCause(t *testing.T) {
	few := &datasets.Texts{Train: []datasets.Text{{Body: "a", Label: "pos"}, {Body: "b", Label: "pos"}, {Body: "c", Label: "pos"}, {Body: "d", Label: "neg"}}}
	for _, c := range []struct {
		texts   *datasets.Texts
		options Options
		want    string
	}{
		{reviews, Options{Samples: 3, LFSamples: 4}, "only 3"},
		{reviews, Options{PromptTokens: 510}, "no room"},
		{reviews, Options{Projection: 10_000}, "projected to at most"},
		{reviews, Options{InitialWords: " "}, "no token"},
		{reviews, Options{Head: "linear"}, "linear"},
		{few, Options{}, "there are 4"},
		{few, Options{Samples: 4}, `"negative" has 1`},
		{few, Options{Samples: 2, Head: FittedHead}, "to fit a head"},
		{&datasets.Texts{Train: []datasets.Text{{Body: "a", Label: "sport"}}}, Options{}, `unknown label "sport"`},
	} {
		if _, err := New(t.Context(), mini, c.texts, c.options); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.options, err, c.want)
		}
	}
}

// testdata/adapter-v1 was saved from testdata/model, and must keep giving these logits.
func TestStoredAdapterStillOpens(t *testing.T) {
	model := must(models.LoadTextClassifier("testdata/model"))
	adapter := must(LoadAdapter("testdata/adapter-v1", model))
	ids, _ := model.Tokenize("a good film", adapter.MaxTokens)
	got, want := must(adapter.Model.Logits(t.Context(), adapter.Prompt, [][]int32{ids})), []float64{-1.9090612, -2.4239376, 3.6958823}
	for i := range want {
		if math.Abs(float64(got[i])-want[i]) > 1e-5 {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	if labels := adapter.Model.Labels(); !slices.Equal(labels, []string{"bad", "fair", "good"}) || adapter.MaxTokens != 4 || adapter.OtherWeights {
		t.Errorf("got %+v with the labels %v", adapter, labels)
	}
	if len(model.Labels()) != 2 {
		t.Error("the adapter changed its base model")
	}
}

func TestAdaptersFromElsewhere(t *testing.T) {
	model := must(models.LoadTextClassifier("testdata/model"))
	const promptTuning = `{"peft_type": "PROMPT_TUNING", "task_type": "SEQ_CLS"}`
	open := func(config string, width int, metadata map[string]string) (*Adapter, error) {
		dir := t.TempDir()
		must(0, os.WriteFile(filepath.Join(dir, "adapter_config.json"), []byte(config), 0o644))
		tensors := map[string]tensorfile.Tensor{"prompt_embeddings": {Shape: []int{2, width}, Data: make([]float32, 2*width)}}
		must(0, tensorfile.WriteFile(filepath.Join(dir, "adapter_model.safetensors"), tensors, metadata))
		return LoadAdapter(dir, model)
	}
	if a := must(open(promptTuning, 4, nil)); !slices.Equal(a.Model.Labels(), model.Labels()) || len(a.Prompt) != 8 || a.OtherWeights {
		t.Errorf("an adapter without a head gave %+v", a)
	}
	if !must(open(promptTuning, 4, map[string]string{"bfml_model_fingerprint": "0"})).OtherWeights {
		t.Error("other weights went unnoticed")
	}
	for _, c := range []struct {
		config       string
		width        int
		format, want string
	}{{`{"peft_type": "LORA"}`, 4, "1", "LORA"}, {promptTuning, 5, "1", "4 wide"}, {promptTuning, 4, "2", "upgrade bfml"}} {
		if _, err := open(c.config, c.width, map[string]string{"bfml_format": c.format}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
