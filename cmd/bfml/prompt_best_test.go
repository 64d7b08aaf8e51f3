package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/testkit/maskedmini"
)

const tinyDecoder = "../../internal/nn/transformer/testdata/qwen2"

// reviewsAs writes the built-in reviews as rows, leaving out those that row makes empty.
func reviewsAs(t *testing.T, header string, row func(i int, text datasets.Text) string) string {
	texts, err := datasets.StandInReviews()
	lines, path := header+"\n", filepath.Join(t.TempDir(), "my texts.tsv")
	for i, text := range texts.Train {
		lines += row(i, text)
	}
	if err != nil || os.WriteFile(path, []byte(lines), 0o644) != nil {
		t.Fatal(err)
	}
	return path
}

func TestDataAloneGivesAClassifierThatMindsARareLabel(t *testing.T) {
	withoutTextCaches(t)
	dir, rare := t.TempDir(), 0
	data := reviewsAs(t, "text\tlabel", func(_ int, text datasets.Text) string {
		if text.Label == "positive" {
			return text.Body + "\tpraise\n"
		}
		if rare++; rare > 11 {
			return ""
		}
		return text.Body + "\tcomplaint\n"
	})
	document := mustOptimize(t, "prompt", "--data", data, "--out", dir)
	p, run := document.Problem, document.Runs[0]
	if p.Metric != "f1" || p.LabelledTexts+p.HeldoutTexts != 121 || run.Kind != "head" || !(run.Candidates[0].ValidationF1 > 0.6) || !(run.HeldoutRecallKept[0] >= 0) {
		t.Fatalf("got %+v, %+v and %+v", p.PromptProblem, p.Yardsticks, run.KeptClassifier)
	}
	if v := mustClassifyTexts(t, "--prompt", filepath.Join(dir, "kept"), "--data", filepath.Join(dir, "heldout-texts.jsonl")); *v.MacroF1 != float64(run.HeldoutF1Kept) {
		t.Errorf("classify gives an F1 of %v, and prompt reported %v", *v.MacroF1, run.HeldoutF1Kept)
	}
	if out := mustRun(t, "prompt", "--data", data, "--out", dir, "--resume"); !strings.Contains(out, "majority label") || !strings.Contains(out, "bfml classify --prompt "+filepath.Join(dir, "kept")) {
		t.Errorf("got:\n%s", out)
	}
}

func TestPairsGoFromTheReaderToTheSavedClassifier(t *testing.T) {
	// Only the second text tells the label.
	row := func(i int, text datasets.Text) string {
		return fmt.Sprintf("this is film number %d\t%s\t%s\n", i, text.Body, text.Label)
	}
	named, other := reviewsAs(t, "premise\thypothesis\tlabel", row), reviewsAs(t, "text\tanswer\tlabel", row)
	if got := bfml(t, "classify", "--model", "mini", "--data", other); !strings.Contains(got.stderr, `--text-column "text,answer"`) {
		t.Errorf("the second text goes unmentioned in %q", got.stderr)
	}
	for name, flags := range map[string][]string{
		"chosen template": {"--data", named, "--model", maskedmini.Write(t)},
		"own template":    {"--data", other, "--text-column", "text,answer", "--model", maskedmini.Write(t), "--template", "{answer} [MASK] {text}"},
		"soft tokens":     {"--data", named, "--model", "mini", "--head", "fit", "--heldout", "60"},
	} {
		dir := t.TempDir()
		run := mustOptimize(t, append([]string{"prompt", "--budget", "20", "--out", dir}, flags...)...).Runs[0]
		kept := filepath.Join(dir, "kept")
		if v := mustClassifyTexts(t, "--prompt", kept, "--data", filepath.Join(dir, "heldout-texts.jsonl")); *v.Loss != float64(run.HeldoutLossKept) || *v.Accuracy < 0.7 {
			t.Errorf("%s: classify gives %v and %v, and prompt reported %v", name, *v.Accuracy, *v.Loss, run.HeldoutLossKept)
		}
		if v := mustClassifyTexts(t, "--prompt", kept, "--text", "a film", "--text", "awful"); len(v.Results) != 1 {
			t.Errorf("%s: a pair has %d verdicts", name, len(v.Results))
		}
		mustRefuse(t, exitUsage, "twice", "classify", "--prompt", kept, "--text", "a film")
		mustRefuse(t, exitFailure, "is for pairs", "classify", "--prompt", kept, "--data", "reviews")
	}
	mustRefuse(t, exitFailure, "{premise} and {hypothesis}", "prompt", "--data", named, "--model", tinyDecoder, "--template", "{text} [MASK]")
}

func TestCausalModelsTakeTemplatesAndExamples(t *testing.T) {
	dir := t.TempDir()
	document := mustOptimize(t, "prompt", "--model", tinyDecoder, "--data", "reviews", "--samples", "8", "--examples", "2", "--max-tokens", "24", "--budget", "20", "--out", dir)
	v := mustClassifyTexts(t, "--prompt", filepath.Join(dir, "kept"), "--data", filepath.Join(dir, "heldout-texts.jsonl"))
	if p := document.Problem; p.LabelledTexts != 42 || p.Template == "" || len(v.Results[0].IDs) < 60 || *v.Loss != float64(document.Runs[0].HeldoutLossKept) {
		t.Errorf("got %+v, and from classify the loss %v", p.PromptProblem, *v.Loss)
	}
	flags := []string{"--model", tinyDecoder, "--data", "reviews", "--template", "{text}: [MASK]", "--examples", "1"}
	if all, one := mustClassifyTexts(t, flags...), mustClassifyTexts(t, append(flags, "--text", "a")...); len(all.Results) != 219 || len(one.Results) != 1 || len(one.Results[0].IDs) < 20 {
		t.Errorf("got %d and %+v", len(all.Results), one.Results)
	}
	mustRefuse(t, exitFailure, "takes a template", "prompt", "--model", tinyDecoder, "--data", "reviews", "--prompt-tokens", "2")
	mustRefuse(t, exitFailure, "no chat template", append([]string{"classify", "--chat"}, flags...)...)
	mustRefuse(t, exitUsage, "metric", "prompt", "--data", "reviews", "--metric", "auc")
}

func TestARegressionGivesValuesAndNoProbabilities(t *testing.T) {
	dir := maskedmini.Write(t)
	config, err := os.ReadFile(filepath.Join(dir, "config.json"))
	if err != nil || os.WriteFile(filepath.Join(dir, "config.json"), append([]byte(`{"problem_type": "regression",`), config[1:]...), 0o644) != nil {
		t.Fatal(err)
	}
	if v := mustClassifyTexts(t, "--model", dir, "--data", "reviews"); !v.Regression || v.Accuracy != nil || v.Results[0].Probabilities != nil {
		t.Errorf("got %+v", v.Results[0])
	}
}
