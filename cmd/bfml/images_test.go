package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/picture"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/testkit/testenv"
	"github.com/bfml/bfml/weights"
)

func mustPrintJSON[T imagemodel.Classification | imagemodel.Distillation | imagemodel.Training](t *testing.T, args ...string) T {
	t.Helper()
	var result T
	if err := json.Unmarshal([]byte(mustRun(t, append(args, "--json")...)), &result); err != nil {
		t.Fatal(err)
	}
	return result
}

func writeImageFixture(t *testing.T, path string, content []byte) string {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, content, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func writePictureFixture(t *testing.T, path string, shape datasets.ImageShape, pixels []float32) string {
	t.Helper()
	var content bytes.Buffer
	if err := picture.WritePNG(&content, shape, pixels); err != nil {
		t.Fatal(err)
	}
	return writeImageFixture(t, path, content.Bytes())
}

// colourFolder has 20 pictures in each of the class folders blue, green and red.
func colourFolder(t *testing.T) string {
	t.Helper()
	dir, shape := t.TempDir(), datasets.ImageShape{Channels: 3, Height: 6, Width: 8}
	for channel, class := range []string{"red", "green", "blue"} {
		for n := range 20 {
			pixels := make([]float32, shape.Size())
			for i := range pixels {
				if pixels[i] = float32((i*7+n*13)%23) / 50; i/48 == channel {
					pixels[i] += 0.5
				}
			}
			writePictureFixture(t, filepath.Join(dir, class, fmt.Sprint(n, ".png")), shape, pixels)
		}
	}
	return dir
}

func logitsNear(a, b []float32) bool {
	return slices.EqualFunc(a, b, func(x, y float32) bool { return math.Abs(float64(x-y)) < 1e-3 })
}

func TestClassifyReadsADigitAlikeByNumberAndFromAFile(t *testing.T) {
	digits := datasets.MNISTTest()
	byNumber := mustPrintJSON[imagemodel.Classification](t, "classify", "--images", "1,0-2")
	if got := byNumber.Results; len(got) != 3 || got[0].Image != 1 || got[0].Label != 2 || got[1].Label != 7 || *byNumber.Accuracy != 1 {
		t.Fatalf("got %+v", got)
	}
	file := writePictureFixture(t, filepath.Join(t.TempDir(), "two.png"), digits.Shape, digits.Pixels(1))
	fromFile := mustPrintJSON[imagemodel.Classification](t, "classify", "--image", file)
	if !slices.Equal(fromFile.Results[0].Logits, byNumber.Results[0].Logits) || fromFile.Accuracy != nil {
		t.Errorf("the file gave %+v, and the number %+v", fromFile, byNumber.Results[0])
	}
	// These flags spell out the normalization that the file has anyway.
	spelt := mustPrintJSON[imagemodel.Classification](t, "classify", "--image", "1", "--input-scale", "10", "--mean", "1.307", "--std", "3.081")
	if !logitsNear(spelt.Results[0].Logits, byNumber.Results[0].Logits) {
		t.Errorf("with flags the logits are %v, and without %v", spelt.Results[0].Logits, byNumber.Results[0].Logits)
	}
}

func TestClassifyRunsTheModelZoosMNIST(t *testing.T) {
	model := testenv.DataPath(t, "user-files/mnist/mnist-8.onnx")
	if got := mustPrintJSON[imagemodel.Classification](t, "classify", "--model", model, "--input-scale", "255", "--images", "0-199"); *got.Accuracy < 0.97 {
		t.Errorf("accuracy %v", *got.Accuracy)
	}
}

func TestTrainDistillAndClassifyColourPictures(t *testing.T) {
	data, dir := colourFolder(t), t.TempDir()
	teacher, student := filepath.Join(dir, "teacher.safetensors"), filepath.Join(dir, "student.safetensors")
	train := []string{"train", "--data", data, "--out", teacher, "--epochs", "3", "--batch", "16"}
	if got := mustPrintJSON[imagemodel.Training](t, train...); got.TrainImages != 54 || got.TestImages != 6 || *got.Accuracy != 1 {
		t.Errorf("got %+v with accuracy %v", got, *got.Accuracy)
	}
	mustRefuse(t, exitFailure, "--overwrite", train...)

	got := mustPrintJSON[imagemodel.Distillation](t, "distill", "--model", teacher, "--data", data, "--queries", "80", "--epochs", "20", "--out", student)
	if got.HFQueries != 80 || *got.Accuracy < 0.9 || got.Agreement < 0.9 {
		t.Errorf("got %+v with accuracy %v", got, *got.Accuracy)
	}
	// With a class folder gone, the others must keep the numbers that the model knows them by.
	if err := os.RemoveAll(filepath.Join(data, "blue")); err != nil {
		t.Fatal(err)
	}
	if got := mustPrintJSON[imagemodel.Classification](t, "classify", "--model", teacher, "--data", data); *got.Accuracy != 1 || got.ClassNames[got.Results[0].Label] != "green" {
		t.Errorf("accuracy %v, and the first label is %d of %v", *got.Accuracy, got.Results[0].Label, got.ClassNames)
	}
}

const queryLogVariable = "BFML_TEST_QUERY_LOG"

// With that variable set, the test binary is a classifier. It prints the shares of blue,
// green and red as probabilities, and logs one byte per query.
func init() {
	path := os.Getenv(queryLogVariable)
	if path == "" {
		return
	}
	log, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o644)
	for lines := bufio.NewScanner(os.Stdin); err == nil && lines.Scan(); {
		var sums [3]float64
		words := strings.Fields(lines.Text())
		for i, word := range words {
			var pixel float64
			_, _ = fmt.Sscan(word, &pixel)
			sums[i*3/len(words)] += pixel
		}
		total := sums[0] + sums[1] + sums[2]
		_, err = log.WriteString(".")
		fmt.Println(sums[2]/total, sums[1]/total, sums[0]/total)
	}
	os.Exit(0)
}

// colourProgram returns the flags of that classifier, and a count of its queries since the last count.
func colourProgram(t *testing.T) (flags []string, queries func() int) {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("the command is written for sh")
	}
	dir := t.TempDir()
	log := filepath.Join(dir, "log")
	script := writeImageFixture(t, filepath.Join(dir, "classify.sh"), fmt.Appendf(nil, "%s='%s' exec '%s'\n", queryLogVariable, log, os.Args[0]))
	counted := 0
	return []string{"--program", "sh '" + script + "'", "--persistent", "--data", colourFolder(t)}, func() int {
		content, _ := os.ReadFile(log)
		fresh := len(content) - counted
		counted = len(content)
		return fresh
	}
}

func TestAProgramIsAskedExactlyAsOftenAsStated(t *testing.T) {
	program, queries := colourProgram(t)
	classified := mustPrintJSON[imagemodel.Classification](t, append([]string{"classify", "--images", "15-24", "--workers", "2"}, program...)...)
	if asked := queries(); asked != 10 || *classified.Accuracy != 1 || classified.Results[0].Logits[0] >= 0 {
		t.Errorf("%d queries gave %+v", asked, classified)
	}
	distilled := mustPrintJSON[imagemodel.Distillation](t, append([]string{"distill", "--queries", "40", "--epochs", "30", "--out", filepath.Join(t.TempDir(), "s")}, program...)...)
	if asked := queries(); asked != 40 || distilled.HFQueries != 40 || distilled.CheckQueries != 0 || *distilled.Accuracy < 0.9 {
		t.Errorf("%d queries gave %+v", asked, distilled)
	}
}

// chooseSurrogate returns the name of the surrogate that these flags lead to, and the notices on the way.
func chooseSurrogate(t *testing.T, args ...string) (name, notices string) {
	t.Helper()
	var stdout, stderr strings.Builder
	var document results.Document
	status := execute(t.Context(), append([]string{"attack", "--image", "0", "--budget", "1", "--json"}, args...), &stdout, &stderr)
	if err := json.Unmarshal([]byte(stdout.String()), &document); status != 0 || err != nil {
		t.Fatal(err, stderr.String())
	}
	return *cmp.Or(document.Problem.LFModel, new("")), stderr.String()
}

func TestASurrogateBelongsToItsTeacher(t *testing.T) {
	cache := t.TempDir()
	t.Setenv("BFML_CACHE", cache)
	own := writeImageFixture(t, filepath.Join(t.TempDir(), "own.safetensors"), weights.MNISTLF())
	check := func(name, notice string, args ...string) {
		t.Helper()
		if got, notices := chooseSurrogate(t, args...); got != name || !strings.Contains(notices, notice) || notice == "" && notices != "" {
			t.Errorf("%v: got %s with %q, want %s with %q", args, got, notices, name, notice)
		}
	}
	check("mnist-lf", "")
	check("mnist-lf", "was not distilled from", "--model", own, "--lf-model", "mnist-lf")
	check("distilled", "Distilling", "--model", own, "--distill-queries", "4")
	check("distilled", "cached", "--model", own, "--distill-queries", "4")
	check("", "fewer than 20 runs", "--model", own, "--eps", "0.1")
	check("distilled", "Distilling", "--model", own, "--distill-queries", "4", "--input-scale", "2")

	saved := mustPrintJSON[imagemodel.Distillation](t, "distill", "--model", own, "--queries", "5", "--check", "0").Out
	check("distilled", "cached", "--model", own, "--distill-queries", "5")
	writeImageFixture(t, saved, []byte("damaged"))
	check("distilled", "Distilling", "--model", own, "--distill-queries", "5")
}

func TestImageCommandsRefuseBadInput(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("BFML_CACHE", dir)
	t.Setenv("BFML_OFFLINE", "1")
	out := filepath.Join(dir, "out.safetensors")
	cut := writeImageFixture(t, filepath.Join(dir, "cut.safetensors"), weights.MNISTLF()[:5000])
	mustRefuse(t, exitUsage, "0 to 9999", "classify", "--image", "10000")
	mustRefuse(t, exitUsage, "number from 0", "classify", "--image", "-1")
	mustRefuse(t, exitUsage, "rising range", "classify", "--images", "9-3")
	mustRefuse(t, exitUsage, "--std", "classify", "--std", "0")
	mustRefuse(t, exitUsage, "--shape", "classify", "--shape", "3x32x32")
	mustRefuse(t, exitUsage, "need --program", "classify", "--persistent")
	mustRefuse(t, exitUsage, "not texts", "classify", "--model", "mnist-wide", "--text", "a film")
	mustRefuse(t, exitUsage, "--queries", "distill", "--queries", "0")
	mustRefuse(t, exitUsage, "--out", "train")
	mustRefuse(t, exitUsage, "--epochs", "train", "--out", out, "--epochs", "0")
	mustRefuse(t, exitFailure, "--data", "train", "--out", out)
	mustRefuse(t, exitFailure, "cut.safetensors", "classify", "--model", cut)
	mustRefuse(t, exitFailure, "checkpoint", "classify", "--model", writeImageFixture(t, filepath.Join(dir, "net.pt"), []byte("PK\x03\x04")))
	mustRefuse(t, exitFailure, "--program", "classify", "--model", "python3 classify.py")
	mustRefuse(t, exitFailure, "not a label", "classify", "--program", "echo 7", "--image", "0")
	mustRefuse(t, exitFailure, "NaN", "classify", "--program", "echo 1 nan", "--image", "2")
	mustRefuse(t, exitFailure, "class folders", "classify", "--model", "mnist-wide", "--data", colourFolder(t))
}
