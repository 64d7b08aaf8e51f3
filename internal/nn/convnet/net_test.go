package convnet

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/tensorfile"
)

func readFixture(tb testing.TB, name string) []byte {
	tb.Helper()
	content, err := os.ReadFile("testdata/" + name)
	if err != nil {
		tb.Fatal(err)
	}
	return content
}

func parse(content []byte) (*Net, error) {
	file, err := tensorfile.FromBytes("weights", content)
	if err != nil {
		return nil, err
	}
	return Load(file)
}

func torchNet(t *testing.T) *Net {
	t.Helper()
	net, err := parse(readFixture(t, "torch.safetensors"))
	if err != nil {
		t.Fatal(err)
	}
	return net
}

func TestLogitsAndGradientMatchPyTorch(t *testing.T) {
	var want struct{ Pixels, Weights, Logits, Gradient []float32 }
	if err := json.Unmarshal(readFixture(t, "torch.json"), &want); err != nil {
		t.Fatal(err)
	}
	net := torchNet(t)
	logits, gradient := make([]float32, len(want.Logits)), make([]float32, len(want.Pixels))
	if err := net.Scores(t.Context(), want.Pixels, logits); err != nil {
		t.Fatal(err)
	}
	net.InputGradient(want.Pixels, want.Weights, gradient)
	near := cmp.Comparer(func(a, b float32) bool { return math.Abs(float64(a-b)) < 2e-6 })
	if diff := cmp.Diff([][]float32{want.Logits, want.Gradient}, [][]float32{logits, gradient}, near); diff != "" {
		t.Error(diff)
	}
}

func TestExportGivesPyTorchsTensorsBack(t *testing.T) {
	file, err := tensorfile.FromBytes("weights", readFixture(t, "torch.safetensors"))
	if err != nil {
		t.Fatal(err)
	}
	tensors, metadata := torchNet(t).Export()
	for _, name := range file.Names() {
		if want, err := file.Tensor(name); err != nil || !cmp.Equal(want, tensors[name]) {
			t.Errorf("%s differs (%v)", name, err)
		}
	}
	if diff := cmp.Diff(file.Metadata(), metadata); diff != "" {
		t.Error(diff)
	}
}

func TestPapersArchitecturesHaveTheirSizes(t *testing.T) {
	digit := datasets.ImageShape{Channels: 1, Height: 28, Width: 28}
	for want, spec := range map[int]Spec{3_274_634: HF(digit, 10), 5_614: LF(digit, 10)} {
		if net, err := layOut(spec); err != nil || net.Parameters() != want {
			t.Errorf("%v: want %d parameters (%v)", spec, want, err)
		}
	}
}

func TestInconsistentFilesAreRefused(t *testing.T) {
	type tensors = map[string]tensorfile.Tensor
	for cause, damage := range map[string]func(tensors, map[string]string){
		"newer bfml":   func(_ tensors, m map[string]string) { m["bfml_format"] = "2" },
		"fc1.weight":   func(_ tensors, m map[string]string) { m["shape"] = "3x20x20" },
		"too small":    func(_ tensors, m map[string]string) { m["shape"] = "3x2x2" },
		"deviation 0":  func(_ tensors, m map[string]string) { m["std"] = "0" },
		"conv2.bias":   func(w tensors, _ map[string]string) { delete(w, "conv2.bias") },
		"bn1.weight":   func(w tensors, _ map[string]string) { w["bn1.weight"] = w["conv1.bias"] },
		"weight NaN":   func(w tensors, _ map[string]string) { w["fc2.weight"].Data[3] = float32(math.NaN()) },
		"no matrix fc": func(w tensors, _ map[string]string) { delete(w, "fc2.weight") },
	} {
		weights, metadata := torchNet(t).Export()
		damage(weights, metadata)
		var file bytes.Buffer
		if err := tensorfile.Write(&file, weights, metadata); err != nil {
			t.Fatal(err)
		}
		if _, err := parse(file.Bytes()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error about %q", err, cause)
		}
	}
}

// FuzzLoad checks that loading never panics, and that what loads runs.
func FuzzLoad(f *testing.F) {
	f.Add(readFixture(f, "torch.safetensors"))
	f.Fuzz(func(t *testing.T, content []byte) {
		if net, err := parse(content); err == nil {
			if err := net.Scores(t.Context(), make([]float32, net.Shape().Size()), make([]float32, net.Classes())); err != nil {
				t.Fatal(err)
			}
		}
	})
}
