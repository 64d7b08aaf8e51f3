package main

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/run/results"
)

// confirmSuccesses classifies each saved image apart from the attack, and measures it against eps in ℓ∞.
func confirmSuccesses(t *testing.T, dir string, document *results.Document, eps float32, model ...string) {
	t.Helper()
	for _, run := range document.Runs {
		if !run.Success {
			continue
		}
		file := filepath.Join(dir, run.File)
		classified := mustPrintJSON[imagemodel.Classification](t, append([]string{"classify", "--image", file}, model...)...)
		if label := classified.Results[0].Label; label != run.Predicted || label == run.Label {
			t.Errorf("%s is of class %d; the run says %d, for the label %d", run.File, label, run.Predicted, run.Label)
		}
		source, err := datasets.OpenImages(file, datasets.ImageOptions{})
		if err != nil {
			t.Fatal(err)
		}
		saved, err := source.Test()
		if err != nil {
			t.Fatal(err)
		}
		for i, pixel := range saved.Pixels(0) {
			if pixel != run.Adversarial[i] || max(pixel-run.Original[i], run.Original[i]-pixel) > eps+1e-7 {
				t.Fatalf("%s has the pixel %v, reported as %v, from %v", run.File, pixel, run.Adversarial[i], run.Original[i])
			}
		}
	}
}

func TestAttackFlipsADigitAndShrinksThePerturbation(t *testing.T) {
	dir := t.TempDir()
	printed := mustRun(t, "attack", "--image", "8", "--budget", "200", "--out", dir)
	for _, want := range []string{"before: 5", "@@", "bf-ssd flipped the label from 5", "1000 distillation queries"} {
		if !strings.Contains(printed, want) {
			t.Errorf("%q is missing from\n%s", want, printed)
		}
	}
	document, err := results.Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	run := document.Runs[0]
	if run.Cost > 200 || run.Objective != "ce" || len(run.Trace) < 2 || run.L2 > 0.9*run.Distances[0].Distance {
		t.Errorf("cost %v, objective %q, %d samples, distances %v", run.Cost, run.Objective, len(run.Trace), run.Distances)
	}
	confirmSuccesses(t, dir, document, 1)
	if _, err := os.Stat(filepath.Join(dir, "comparison.png")); err != nil {
		t.Error(err)
	}
	mustRefuse(t, exitFailure, "exists already", "attack", "--image", "8", "--out", dir)
	mustRefuse(t, exitFailure, "--target", "attack", "--image", "8", "--out", dir, "--resume", "--target", "0")
}

func TestAttackNeedsHalfOfSquaresQueries(t *testing.T) {
	if testing.Short() {
		t.Skip("needs some hundred queries of the large model")
	}
	dir := t.TempDir()
	document := mustOptimize(t, "attack", "--images", "0-9", "--eps", "0.3", "--method", "auto,square", "--out", dir)
	auto, square := document.Summary[0], document.Summary[1]
	if auto.Successes < square.Successes || !(2*auto.MedianQueries <= square.MedianQueries) {
		t.Errorf("auto: %+v\nsquare: %+v", auto, square)
	}
	if *document.Problem.DistillQueries != 1000 || *auto.DistillQueries != 1000 || *square.DistillQueries != 0 {
		t.Error("the distillation queries are not with the method that used them")
	}
	confirmSuccesses(t, dir, document, 0.3)
}

func TestAttackIsTheSameOnAnyThreadsAndAfterAResume(t *testing.T) {
	args := []string{"attack", "--model", "mnist-lf", "--lf-model", "mnist-lf", "--images", "0-1", "--method", "bf-ssd,hf-ssd", "--subspace", "10"}
	want := mustOptimize(t, append(args, "--budget", "150", "--threads", "1", "--out", t.TempDir())...)
	dir := t.TempDir()
	mustRun(t, append(args, "--budget", "40", "--out", dir)...)
	if diff := cmp.Diff(want, mustOptimize(t, append(args, "--budget", "150", "--threads", "2", "--out", dir, "--resume")...)); diff != "" {
		t.Error(diff)
	}
}

func TestAttackCountsEveryQueryOfAProgram(t *testing.T) {
	t.Setenv("BFML_CACHE", t.TempDir())
	program, queries := colourProgram(t)
	dir := t.TempDir()
	document := mustOptimize(t, slices.Concat([]string{
		"attack", "--images", "0,20,40", "--eps", "100/255", "--target", "1", "--method", "auto,square", "--distill-queries", "30", "--budget", "80", "--out", dir,
	}, program)...)
	stated := *document.Problem.DistillQueries
	for _, run := range document.Runs {
		stated += run.HFEvals
	}
	if asked := queries(); asked != stated {
		t.Errorf("the program was asked %d times, and the result states %d", asked, stated)
	}
	if s := document.Summary[0]; s.IsTarget != 1 || s.Attacked != 2 || s.Successes != 2 || s.Curve[len(s.Curve)-1].SuccessRate != 1 {
		t.Errorf("got %+v", s)
	}
	confirmSuccesses(t, dir, document, 100.0/255, program...)
}

func TestAttackTakesAProgramThatPrintsLabels(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the command is written for sh")
	}
	const ink = `while read -r line; do echo "$line" | awk '{ for (i = 1; i <= NF; i++) ink += $i; print (ink > 100 ? 3 : 7) }'; done`
	document := mustOptimize(t, "attack", "--program", ink, "--persistent", "--image", "0", "--eps", "0.2", "--answers", "labels", "--method", "all")
	for _, run := range document.Runs {
		if !run.Success || run.Predicted != 3 || run.Linf > 0.2 || len(document.Runs) != 2 {
			t.Errorf("%s: %+v", run.Method, run.Stop)
		}
	}
}

func TestAttackOnAFileTakesTheModelsLabelUnlessGivenOne(t *testing.T) {
	digits := datasets.MNISTTest()
	file := writePictureFixture(t, filepath.Join(t.TempDir(), "seven.png"), digits.Shape, digits.Pixels(0))
	args := []string{"attack", "--image", file, "--eps", "0.01", "--lf-model", "none", "--budget", "3"}
	document := mustOptimize(t, args...)
	if run := document.Runs[0]; run.Label != 7 || run.Success || run.QueriesToSuccess != nil || run.HFEvals != 3 || document.Problem.LFModel != nil {
		t.Errorf("got %+v", run)
	}
	document = mustOptimize(t, append(args, "--label", "0")...)
	if run := document.Runs[0]; run.Stop != attacks.StopMisclassified || run.Success || document.Summary[0].Misclassified != 1 {
		t.Errorf("got %+v", run)
	}
}

func TestAttackRefusesSenselessFlags(t *testing.T) {
	mustRefuse(t, exitUsage, "--image 8", "attack")
	mustRefuse(t, exitUsage, "out of range", "attack", "--image", "10000")
	for cause, flags := range map[string][]string{
		"positive number":    {"--eps", "0"},
		"such as 0.3":        {"--eps", "8/0"},
		"8/255":              {"--eps", "8"},
		"one level":          {"--eps", "0.001"},
		"the norm":           {"--norm", "l1"},
		"the loss":           {"--loss", "hinge"},
		"needs --eps":        {"--method", "square"},
		"classes are 0 to 9": {"--target", "10"},
		"counted from 0":     {"--target", "-1"},
		"an image file":      {"--label", "3"},
		"between 0 and 1":    {"--eps", "0.1", "--square-p", "2"},
		"needs a surrogate":  {"--lf-model", "none"},
		"scores or labels":   {"--answers", "logits"},
		"--answers labels":   {"--method", "rays"},
		"need --lf-model":    {"--lf-mean", "0.5"},
		"--budget":           {"--budget", "-5"},
	} {
		mustRefuse(t, exitUsage, cause, append([]string{"attack", "--image", "8"}, flags...)...)
	}
}
