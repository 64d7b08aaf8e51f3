package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bfml/bfml/internal/job/text"
	"github.com/bfml/bfml/internal/store/hub"
	"github.com/bfml/bfml/internal/testkit/maskedmini"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

// withoutTextCaches hides any model or data that this machine has, and returns the Hugging Face cache.
func withoutTextCaches(t *testing.T) string {
	t.Setenv("BFML_OFFLINE", "1")
	t.Setenv("BFML_CACHE", t.TempDir())
	hubCache := t.TempDir()
	t.Setenv("HF_HUB_CACHE", hubCache)
	return hubCache
}

func mustClassifyTexts(t *testing.T, args ...string) (v text.Verdicts) {
	t.Helper()
	if err := json.Unmarshal([]byte(mustRun(t, append([]string{"classify", "--json"}, args...)...)), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func onStandIns(args ...string) []string {
	return append([]string{"prompt", "--model", "mini", "--data", "reviews", "--heldout", "8"}, args...)
}

func TestPromptOfflineHalvesItsLossOnNamedStandIns(t *testing.T) {
	if testing.Short() {
		t.Skip("spends the whole default budget")
	}
	withoutTextCaches(t)
	document := mustOptimize(t, "prompt", "--samples", "10", "--lf", "2")
	problem, run := document.Problem, document.Runs[0]
	if *problem.Model != "mini" || *problem.Data != "reviews" || len(problem.StandIns) != 2 || problem.LFCost != 0.2 {
		t.Errorf("got the problem %+v", problem)
	}
	if !(run.LossAfter <= run.LossBefore/2) || run.LossAfter != run.Best {
		t.Errorf("the loss went from %v to %v, with a best value of %v", run.LossBefore, run.LossAfter, run.Best)
	}
	if !(problem.HeldoutAccuracyNoPrompt > 0.75 && run.HeldoutAccuracyBefore > 0.75) {
		t.Errorf("held-out accuracy is %v without a prompt, and %v with an untuned one", problem.HeldoutAccuracyNoPrompt, run.HeldoutAccuracyBefore)
	}
}

func TestClassifyGivesASavedPromptsLoss(t *testing.T) {
	for name, flags := range map[string][]string{
		"own head":    {"--max-tokens", "8"},
		"fitted head": {"--head", "fit", "--head-texts", "20", "--init-words", "this film", "--projection", "12"},
		"two runs":    {"--trials", "2", "--max-tokens", "12"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			runs := mustOptimize(t, onStandIns(append(flags, "--budget", "20", "--subspace", "4", "--out", dir)...)...).Runs
			want := map[string]float64{dir: float64(min(runs[0].LossAfter, runs[len(runs)-1].LossAfter))}
			if len(runs) > 1 {
				want[filepath.Join(dir, "adapters", "bf-ssd-seed2")] = float64(runs[1].LossAfter)
			}
			for adapter, loss := range want {
				if got := *mustClassifyTexts(t, "--prompt", adapter, "--data", filepath.Join(dir, "samples.jsonl")).Loss; got != loss {
					t.Errorf("%s: classify gives %v, and prompt reported %v", adapter, got, loss)
				}
			}
		})
	}
}

func TestPromptKeepsNoPromptThatDoesNotHelp(t *testing.T) {
	dir := t.TempDir()
	out := mustRun(t, onStandIns("--budget", "60", "--subspace", "4", "--heldout", "60", "--out", dir)...)
	if !strings.Contains(out, "110 labelled texts") || !strings.Contains(out, "as far as 100 validation texts can tell: use the model without a prompt.\n") ||
		!strings.Contains(out, "the paper's experiment") || !strings.HasSuffix(out, "bfml prompt --data reviews --out best\n") {
		t.Errorf("got:\n%s", out)
	}
	heldout := filepath.Join(dir, "heldout-texts.jsonl")
	kept := mustClassifyTexts(t, "--prompt", filepath.Join(dir, "kept"), "--data", heldout)
	if plain := mustClassifyTexts(t, "--model", filepath.Join(dir, "mini"), "--max-tokens", "32", "--data", heldout); *kept.Loss != *plain.Loss {
		t.Errorf("the kept adapter has the loss %v, and the model alone %v", *kept.Loss, *plain.Loss)
	}
}

func TestTemplatesFromTuningToClassifying(t *testing.T) {
	dir, cloze := t.TempDir(), []string{"--model", maskedmini.Write(t), "--template", "{text} It was [MASK].", "--words", "positive=table,window"}
	document := mustOptimize(t, append([]string{"prompt", "--data", "reviews", "--budget", "150", "--out", dir}, cloze...)...)
	p, run := document.Problem, document.Runs[0]
	if p.Samples != 32 || p.LFSamples != 8 || p.LabelledTexts != 64 || p.HeldoutTexts != 156 || run.Method != "subsets" || !run.Tuned {
		t.Fatalf("got %+v and %+v", p.PromptProblem, run.KeptPrompt)
	}
	tuned := mustClassifyTexts(t, "--prompt", filepath.Join(dir, "kept"), "--data", filepath.Join(dir, "heldout-texts.jsonl"))
	if *tuned.Accuracy != float64(run.HeldoutAccuracyKept) || *tuned.Loss != float64(run.HeldoutLossKept) {
		t.Errorf("classify gives %v and %v, and prompt reported %+v", *tuned.Accuracy, *tuned.Loss, run.KeptPrompt)
	}

	untuned := append([]string{"--data", filepath.Join(dir, "samples.jsonl")}, cloze...)
	calibrated, raw := mustClassifyTexts(t, untuned...), mustClassifyTexts(t, append(untuned, "--no-calibration")...)
	sum := float32(0)
	for i, r := range calibrated.Results {
		if sum += r.Logits[1]; r.Logits[1] != raw.Results[i].Logits[1]-calibrated.Means[1] {
			t.Fatalf("text %d has %v, and %v without the calibration %v", i, r.Logits, raw.Results[i].Logits, calibrated.Means)
		}
	}
	if single := mustClassifyTexts(t, append(cloze, "--text", "fine")...); max(sum, -sum) > 1e-3 || single.Means != nil {
		t.Errorf("calibrated logits sum to %v, and one text has the calibration %v", sum, single.Means)
	}
}

func TestPromptResumesToTheSameResult(t *testing.T) {
	dir, flags := t.TempDir(), onStandIns("--subspace", "4", "--max-tokens", "8")
	mustRun(t, append(flags, "--budget", "15", "--out", dir)...)
	mustRefuse(t, exitFailure, "--resume", append(flags, "--out", dir)...)
	resumed := mustOptimize(t, append(flags, "--budget", "40", "--out", dir, "--resume", "--threads", "1")...)
	if diff := cmp.Diff(mustOptimize(t, append(flags, "--budget", "40")...), resumed); diff != "" {
		t.Error(diff)
	}
}

func TestPromptFitsAHeadToAHeadlessCheckpoint(t *testing.T) {
	model, dir := testenv.DataPath(t, "checkpoints/tiny-random-DistilBertModel"), t.TempDir()
	mustRefuse(t, exitFailure, "no classifier head", "classify", "--model", model, "--text", "fine")
	out := mustRun(t, "prompt", "--model", model, "--data", testenv.DataPath(t, "user-files/sst2-dev.tsv"),
		"--budget", "3", "--head-texts", "20", "--heldout", "5", "--out", dir)
	if !strings.Contains(out, "fitted to the frozen features of 20") {
		t.Errorf("the head goes unmentioned in:\n%s", out)
	}
	if labels := mustClassifyTexts(t, "--prompt", dir, "--text", "fine").Labels; !cmp.Equal(labels, []string{"0", "1"}) {
		t.Errorf("the adapter has the labels %v", labels)
	}
}

func TestDefaultTextModelComesFromTheHubCache(t *testing.T) {
	repo, commit := filepath.Join(withoutTextCaches(t), "models--"+strings.ReplaceAll(hub.DefaultModel, "/", "--")), strings.Repeat("a", 40)
	for _, err := range []error{
		os.CopyFS(filepath.Join(repo, "snapshots", commit), os.DirFS("../../prompting/testdata/model")),
		os.Mkdir(filepath.Join(repo, "refs"), 0o755),
		os.WriteFile(filepath.Join(repo, "refs", "main"), []byte(commit), 0o644),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	v := mustClassifyTexts(t, "--text", "A good film")
	if v.Model != hub.DefaultModel || v.StandIns != nil || !cmp.Equal(v.Results[0].IDs, []int32{1, 3, 4, 5, 2}) {
		t.Errorf("got %+v", v)
	}
}

func TestTextsPastTheModelsLengthAreCutAndSaidToBe(t *testing.T) {
	long, data := strings.Repeat("good ", 600), filepath.Join(t.TempDir(), "long.tsv")
	if got := bfml(t, "classify", "--model", "mini", "--text", long); !strings.Contains(got.stderr, "1 of 1 texts were cut to 512") {
		t.Errorf("got %+v", got)
	}
	if err := os.WriteFile(data, []byte("text\tlabel\n"+long+"\tPositive\nbad\t0\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	out := mustRun(t, "prompt", "--model", "mini", "--data", data, "--samples", "2", "--max-tokens", "9999", "--prompt-tokens", "2", "--budget", "1")
	if !strings.Contains(out, "1 of the 2 texts were cut to 510") {
		t.Errorf("the cut goes unmentioned in:\n%s", out)
	}
}

func TestTextCommandsRefuseBadInput(t *testing.T) {
	withoutTextCaches(t)
	topics := filepath.Join(t.TempDir(), "topics.csv")
	if err := os.WriteFile(topics, []byte("text,label\na goal,sport\na vote,politics\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	mustRefuse(t, exitUsage, "--lf 11 is above --samples 10", "prompt", "--lf", "11")
	mustRefuse(t, exitUsage, "--samples", "prompt", "--samples", "0")
	mustRefuse(t, exitUsage, "{text} exactly once", "prompt", "--template", "[MASK]")
	mustRefuse(t, exitUsage, "subsets", "prompt", "--method", "subsets")
	mustRefuse(t, exitUsage, "need --template", "classify", "--words", "a,b", "--text", "a")
	mustRefuse(t, exitFailure, "masked language model", onStandIns("--template", "{text} [MASK]")...)
	mustRefuse(t, exitFailure, "210 left for --validation", onStandIns("--validation", "211")...)
	mustRefuse(t, exitUsage, "head", "prompt", "--head", "deep")
	mustRefuse(t, exitFailure, "too few texts", onStandIns("--samples", "221")...)
	mustRefuse(t, exitFailure, "too few texts", onStandIns("--heldout", "211")...)
	mustRefuse(t, exitFailure, `unknown label "sport"`, "prompt", "--model", "mini", "--data", topics)
	mustRefuse(t, exitFailure, `unknown label "sport"`, "classify", "--data", topics)
	mustRefuse(t, exitFailure, "not available", "prompt", "--model", hub.DefaultModel)
	mustRefuse(t, exitFailure, "not available", "prompt", "--model", "mini", "--data", "imdb")
	mustRefuse(t, exitFailure, "no model", "prompt", "--model", "./absent")
	mustRefuse(t, exitFailure, "adapter_config.json", "classify", "--prompt", t.TempDir(), "--text", "a")
	mustRefuse(t, exitUsage, "--text or --data", "classify", "--model", "mini")
	mustRefuse(t, exitUsage, "--image is for images", "classify", "--text", "a", "--image", "1")
	mustRefuse(t, exitUsage, "--shift is for images", "train", "--model", "mini", "--shift", "2", "--out", t.TempDir())
	mustRefuse(t, exitFailure, "at least 20 texts", "train", "--model", "mini", "--data", topics, "--out", t.TempDir())
}

func TestTrainedTextModelClassifiesAndIsNotOverwritten(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "model")
	train := []string{"train", "--model", "mini", "--data", "reviews", "--epochs", "1", "--out", dir}
	mustRun(t, train...)
	if v := mustClassifyTexts(t, "--model", dir, "--text", "fine"); !cmp.Equal(v.Labels, []string{"negative", "positive"}) || v.StandIns != nil {
		t.Errorf("got %+v", v)
	}
	mustRefuse(t, exitFailure, "--overwrite", train...)
}
