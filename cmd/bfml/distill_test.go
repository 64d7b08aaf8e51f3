package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bfml/bfml/internal/job/imagemodel"
)

const tinyNetworks = "../../internal/nn/vision/testdata/"

func TestAHeadOnAnyNetworkGuidesThePrintedAttack(t *testing.T) {
	t.Parallel()
	data, dir := colourFolder(t), t.TempDir()
	teacher := filepath.Join(dir, "teacher.safetensors")
	mustRun(t, "train", "--data", data, "--out", teacher, "--epochs", "3", "--batch", "16")
	for _, base := range []string{tinyNetworks + "resnet10", tinyNetworks + "vit", "../../internal/nn/onnx/testdata/lenet.onnx"} {
		student := filepath.Join(dir, filepath.Base(base)+".safetensors")
		got := mustPrintJSON[imagemodel.Distillation](t, "distill", "--model", teacher, "--data", data, "--student", base, "--answers", "labels", "--out", student)
		// The last network sees only grey, in which these classes hardly differ.
		if seesColour := !strings.HasSuffix(base, ".onnx"); got.HFQueries != 60 || got.Poor == seesColour || seesColour != (min(*got.EstimatedAgreement, got.Agreement) > 0.9) {
			t.Errorf("%s: got %+v", base, got)
		}
		if document := mustOptimize(t, append(got.Attack[1:], "--budget", "3", "--images", "0")...); *document.Problem.DistillQueries != 60 || document.Problem.Answers != "labels" {
			t.Errorf("%v gave %+v", got.Attack, document.Problem.AttackProblem)
		}
	}

	attack := []string{"attack", "--model", teacher, "--data", data, "--images", "0,2,4", "--eps", "0.3", "--lf-model", filepath.Join(dir, "vit.safetensors")}
	alone, learning := mustOptimize(t, append(attack, "--budget", "8")...), append(attack, "--learn", "--out", t.TempDir(), "--resume")
	mustOptimize(t, append(learning, "--budget", "5")...)
	resumed, whole := mustOptimize(t, append(learning, "--budget", "8")...), mustOptimize(t, append(attack, "--learn", "--budget", "8")...)
	if !slices.Equal(whole.Runs[0].Adversarial, alone.Runs[0].Adversarial) || slices.Equal(whole.Runs[2].Adversarial, alone.Runs[2].Adversarial) {
		t.Error("--learn must leave the first run as it is, and change later ones")
	}
	if diff := cmp.Diff(whole.Runs[2].QueriesToSuccess, resumed.Runs[2].QueriesToSuccess); diff != "" || !resumed.Problem.Learned {
		t.Errorf("a resume differs: %s", diff)
	}
	mustRefuse(t, exitUsage, "--learn needs", "attack", "--image", "0", "--learn")
	mustRefuse(t, exitUsage, "--student must be", "distill", "--student", "wider")
}

func TestAStoredHeadOpensOnItsOwnNetworkAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	content, err := os.ReadFile("testdata/head-format2.safetensors")
	if err != nil {
		t.Fatal(err)
	}
	classify := []string{"classify", "--model", writeImageFixture(t, filepath.Join(dir, "head.safetensors"), content), "--image", "0"}
	mustRefuse(t, exitFailure, "there or beside it", classify...)
	if err := os.CopyFS(filepath.Join(dir, "resnet10"), os.DirFS(tinyNetworks+"resnet10")); err != nil {
		t.Fatal(err)
	}
	if got := mustPrintJSON[imagemodel.Classification](t, classify...).Results[0].Logits; !logitsNear(got[:3], []float32{-5.9747, -0.2422, 3.4892}) {
		t.Errorf("the logits are %v", got)
	}
	config, _ := os.ReadFile(tinyNetworks + "resnet10/config.json")
	writeImageFixture(t, filepath.Join(dir, "resnet10/config.json"), []byte(strings.Replace(string(config), "0.4", "0.9", 1)))
	mustRefuse(t, exitFailure, "is not the network that its head was fitted on", classify...)
}

func TestDistillingFromAServerGoesOnAfterAnOutage(t *testing.T) {
	t.Setenv("BFML_MODEL_TOKEN", "hush")
	t.Setenv("BFML_CACHE", t.TempDir())
	server, out := serveDigits(t, "hush"), filepath.Join(t.TempDir(), "student")
	distill := []string{"distill", "--model", server.url, "--layout", "flat", "--queries", "120", "--epochs", "1", "--out", out}
	server.limit.Store(100)
	mustRefuse(t, exitFailure, "goes on from the 100 answers", distill...)
	server.limit.Store(math.MaxInt64)
	// One pass over so few answers teaches next to nothing.
	if text := mustRun(t, distill...); server.images.Load() != 121 || !strings.Contains(text, "from 120 queries") || !strings.Contains(text, "too poor to help") {
		t.Errorf("after %d images: %s", server.images.Load(), text)
	}
}
