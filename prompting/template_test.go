package prompting

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/testkit/maskedmini"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
)

const testTemplate = "{text} It was [MASK]."

func templateOptions() Options {
	return Options{Template: testTemplate, Words: []string{"window", "table"}, Validation: 32, Heldout: 100, ReserveValidation: true, MaxTokens: 24}
}

func adapterLogits(t *testing.T, adapter *Adapter, texts []datasets.Text) (logits []float32, classes []int) {
	var all [][]int32
	for _, text := range texts {
		ids, _, err := adapter.Tokenize(text.Body, adapter.MaxTokens)
		all, classes = append(all, must(ids, err)), append(classes, slices.Index(adapter.Labels(), text.Label))
	}
	return must(adapter.Logits(t.Context(), all)), classes
}

func TestTunedTemplateGainsAndIsSavedWhole(t *testing.T) {
	model, dir := must(models.LoadTextClassifier(maskedmini.Write(t))), t.TempDir()
	task := must(New(t.Context(), model, reviews, templateOptions()))
	tuning := must(task.Tune(t.Context(), optim.Settings{Method: Subsets, Budget: 300, Seed: 1}))
	before, kept, result := task.Setup.Unprompted, tuning.Kept, tuning.Result
	if kept.Score.HeldoutAccuracy < before.HeldoutAccuracy+2*kept.GainError || kept.GainError <= 0 {
		t.Errorf("held-out accuracy went from %v to %v ± %v", before.HeldoutAccuracy, kept.Score.HeldoutAccuracy, kept.GainError)
	}
	if cost := float64(result.HFEvals) + float64(result.LFEvals)/4; result.Cost != cost || cost > 300 || cost < 280 || result.Value != tuning.After.Loss {
		t.Errorf("%d HF and %d LF cost %v, and gave %v, which scores %v", result.HFEvals, result.LFEvals, result.Cost, result.Value, tuning.After.Loss)
	}
	for _, c := range []struct {
		x    []float64
		want Score
	}{{kept.X, kept.Score}, {nil, before}} {
		must(0, task.SaveAdapter(dir, "masked", c.x))
		logits, classes := adapterLogits(t, must(LoadAdapter(dir, model)), task.Setup.HeldoutSet)
		if loss := transformer.MeanCrossEntropy(logits, classes); loss != c.want.HeldoutLoss || transformer.Accuracy(logits, classes) != c.want.HeldoutAccuracy {
			t.Errorf("the adapter has the loss %v, and tuning reported %+v", loss, c.want)
		}
	}

	task.heldout.masked = nil // as when they are too many to keep
	if again := must(task.Score(t.Context(), kept.X)); again != kept.Score {
		t.Errorf("encoding again gives %+v, not %+v", again, kept.Score)
	}
}

func TestHeldoutTextsChooseNothing(t *testing.T) {
	model := must(models.LoadTextClassifier(maskedmini.Write(t)))
	tune := func(flip bool) Choice {
		texts := &datasets.Texts{Train: reviews.Train[:100], Test: slices.Clone(reviews.Train[100:140])}
		for i := 0; i < len(texts.Test) && flip; i++ {
			texts.Test[i].Label = map[string]string{"positive": "negative", "negative": "positive"}[texts.Test[i].Label]
		}
		return must(must(New(t.Context(), model, texts, templateOptions())).Tune(t.Context(), optim.Settings{Method: Subsets, Budget: 60})).Kept
	}
	a, b := tune(false), tune(true)
	if a.X == nil || !slices.Equal(a.X, b.X) || math.Abs(a.Score.HeldoutAccuracy+b.Score.HeldoutAccuracy-1) > 1e-9 {
		t.Errorf("kept the prompts of cost %v and %v, which score %+v and %+v", a.Cost, b.Cost, a.Score, b.Score)
	}
}

func TestSubsetsResumesAfterAnInterrupt(t *testing.T) {
	task := must(New(t.Context(), must(models.LoadTextClassifier(maskedmini.Write(t))), reviews, templateOptions()))
	settings := optim.Settings{Method: Subsets, Budget: 70}
	want := must(task.Tune(t.Context(), settings))

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	settings.Journal, settings.Resume = filepath.Join(t.TempDir(), "journal"), true
	settings.Progress = func(s optim.Sample) {
		if s.Cost > 40 {
			cancel()
		}
	}
	if cut, err := task.Tune(ctx, settings); !errors.Is(err, context.Canceled) || !math.IsNaN(cut.Kept.Score.Loss) {
		t.Fatalf("got %+v, %v", cut.Kept, err)
	}
	got := must(task.Tune(t.Context(), settings))
	if !slices.Equal(got.Result.X, want.Result.X) || got.Result.Cost != want.Result.Cost || got.Kept.Score != want.Kept.Score {
		t.Errorf("resumed to %+v, not %+v", got.Kept.Score, want.Kept.Score)
	}
}

func TestWhichPromptIsTrusted(t *testing.T) {
	// The first 20 of 100 texts are wrong without a prompt. A prompt mends some of those, and spoils others.
	with := func(loss float64, mended, spoiled int) outcome {
		predicted := make([]int, 100)
		for i := mended; i < 20+spoiled; i++ {
			predicted[i] = 1
		}
		return outcome{loss, 2, predicted, make([]int, 100)}
	}
	none := with(0.5, 0, 0)
	for name, c := range map[string]struct {
		prompts        []outcome
		tokens, atMask int
	}{
		"a clear gain, less sure": {[]outcome{with(0.6, 12, 1)}, 1, 0},
		"within the noise":        {[]outcome{with(0.4, 6, 3), with(0.3, 3, 4)}, 0, 2},
		"only a lower loss":       {[]outcome{with(0.3, 1, 9)}, 0, 0},
		"the best of the trusted": {[]outcome{with(0.4, 12, 1), with(0.3, 10, 1), with(0.1, 0, 9)}, 2, 2},
	} {
		all := append([]outcome{none}, c.prompts...)
		if tokens, atMask := pick(all, false, Accuracy), pick(all, true, Accuracy); tokens != c.tokens || atMask != c.atMask {
			t.Errorf("%s: picked %d and %d, want %d and %d", name, tokens, atMask, c.tokens, c.atMask)
		}
	}
	if unchecked := []outcome{{}, {}, {}}; pick(unchecked, false, Accuracy) != 0 || pick(unchecked, true, Accuracy) != 2 {
		t.Error("without validation texts only a template's last prompt is to be kept")
	}
	// Six of 100 differences are 1 and three are −1.
	if gain, standardError := with(0, 6, 3).gainOver(none, Accuracy); math.Abs(gain-0.03)+math.Abs(standardError-math.Sqrt((9-0.09)/99/100)) > 1e-12 {
		t.Errorf("got %v ± %v", gain, standardError)
	}
}

func TestWordsFindTheirLabels(t *testing.T) {
	for _, c := range []struct{ entries, known, want string }{
		{"bad,good", "0,1", "0=bad 1=good"},
		{"", "neg,pos", "neg=neg pos=pos"},
		{"world, Sports,tech,business", "business,sports,technology,world", "business=business sports=Sports technology=tech world=world"},
		{"positive=good,bad", "0,1", "0=bad 1=good"},
		{"<=50K=poor,>50K=rich", "<=50K,>50K", "<=50K=poor >50K=rich"},
		{"bad,up=good", "", "up=good bad=bad"},
		{"sports,world", "world", "world=world sports=sports"},
		{"bad", "0,1", `"1" has no word`},
		{"a,b,c", "0,1", "3 words for the 2 labels"},
		{"0=a,0=b", "0,1", "two words"},
		{"0=,b", "0,1", "neither"},
	} {
		split := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == ',' }) }
		labels, words, err := pairWords(split(c.entries), split(c.known))
		for i := range labels {
			labels[i] += "=" + words[i]
		}
		if got := strings.Join(labels, " "); err == nil && got != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestImpossibleTemplatesNameTheCause(t *testing.T) {
	model := must(models.LoadTextClassifier(maskedmini.Write(t)))
	for want, o := range map[string]Options{
		`"☃" is`:              {Template: testTemplate, Words: []string{"bad", "☃"}},
		"the same to this":    {Template: testTemplate, Words: []string{"bad", "BAD"}},
		`"fair" is left over`: {Template: testTemplate, Words: []string{"negative", "positive", "fair"}},
		"leaves none":         {Template: testTemplate, MaxTokens: 6},
		"2 or more each":      {Template: testTemplate, LFSamples: 1},
		"place of the head":   {Template: testTemplate, Head: FittedHead},
		"need a template":     {Words: []string{"bad", "good"}},
	} {
		if _, err := New(t.Context(), model, reviews, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := New(t.Context(), mini, reviews, templateOptions()); !errors.Is(err, transformer.ErrNoWordHead) {
		t.Errorf("got %v", err)
	}
}

// testdata/cloze-v1 is for the model of maskedmini. These logits are from transformers.
func TestStoredTemplateStillOpens(t *testing.T) {
	model := must(models.LoadTextClassifier(maskedmini.Write(t)))
	adapter := must(LoadAdapter("testdata/cloze-v1", model))
	got, _ := adapterLogits(t, adapter, []datasets.Text{{Body: "A warm and funny film."}})
	for i, want := range []float64{-0.0913574, 0.0428890} {
		if math.Abs(float64(got[i])-want) > 1e-4 || !adapter.SameWeights {
			t.Errorf("logit %d is %v, not %v", i, got[i], want)
		}
	}
	stored, dir := string(must(os.ReadFile("testdata/cloze-v1/cloze.json"))), t.TempDir()
	for _, c := range [][3]string{{`"format":1`, `"format":3`, "upgrade bfml"}, {`"means":[`, `"means":[1,`, "damaged"}, {`[[`, `[[1,`, "193 values"}} {
		must(0, os.WriteFile(filepath.Join(dir, "cloze.json"), []byte(strings.Replace(stored, c[0], c[1], 1)), 0o644))
		if _, err := LoadAdapter(dir, model); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("got %v, want %q", err, c[2])
		}
	}
}
