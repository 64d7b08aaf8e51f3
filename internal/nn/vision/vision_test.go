package vision

import (
	"bytes"
	"cmp"
	"encoding/json"
	"image"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/format/tensorfile"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// difference is the largest difference, and the ℓ2 difference as a share of want's length.
func difference(got, want []float32) (largest, relative float64) {
	var squares, length float64
	for i, w := range want {
		d := float64(got[i] - w)
		largest, squares, length = max(largest, math.Abs(d)), squares+d*d, length+float64(w*w)
	}
	return largest, math.Sqrt(squares / length)
}

func framedPixels(model *Model, picture image.Image) []float32 {
	framed, shape := model.Framing.Apply(picture), model.Shape()
	pixels, area := make([]float32, shape.Size()), shape.Height*shape.Width
	for i := range area {
		r, g, b, _ := framed.At(i%shape.Width, i/shape.Width).RGBA()
		pixels[i], pixels[area+i], pixels[2*area+i] = float32(r>>8)/255, float32(g>>8)/255, float32(b>>8)/255
	}
	return pixels
}

func changedCopy(t *testing.T, model, file string, change func(string) string) (folder string) {
	t.Helper()
	folder = t.TempDir()
	if err := os.CopyFS(folder, os.DirFS(filepath.Join("testdata", model))); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(folder, file)
	if err := os.WriteFile(path, []byte(change(string(must(os.ReadFile(path))))), 0o644); err != nil {
		t.Fatal(err)
	}
	return folder
}

// testdata/settings.py wrote the cases.
func TestSettingsAreReadAsByTheirLibraries(t *testing.T) {
	var cases map[string]struct {
		Model, File string
		Content     json.RawMessage
		Logits      []float32
		Names       []string
	}
	if err := json.Unmarshal(must(os.ReadFile("testdata/settings.json")), &cases); err != nil || len(cases) == 0 {
		t.Fatal("no cases: ", err)
	}
	picture := must(png.Decode(bytes.NewReader(must(os.ReadFile("testdata/picture.png")))))
	for name, want := range cases {
		model, err := Load(changedCopy(t, want.Model, want.File, func(string) string { return string(want.Content) }))
		if err != nil {
			t.Fatal(name, ": ", err)
		}
		logits := make([]float32, model.Classes())
		err = model.Scores(t.Context(), framedPixels(model, picture), logits)
		if _, off := difference(logits, want.Logits); err != nil || !(off < 1e-4) || !slices.Equal(model.ClassNames, want.Names) {
			t.Errorf("%s: got %v, %q and %v, want %v and %q", name, logits, model.ClassNames, err, want.Logits, want.Names)
		}
	}
}

// testdata/expect.py wrote the cases. CI names a folder that has the Hub's models too.
func TestModelsAgreeWithPyTorch(t *testing.T) {
	folder := cmp.Or(os.Getenv("BFML_VISION_CASES"), "testdata")
	file := must(os.Open(filepath.Join(folder, "picture.png")))
	defer file.Close()
	picture, cases := must(png.Decode(file)), must(filepath.Glob(filepath.Join(folder, "*", "expected.safetensors")))
	if len(cases) < 4 {
		t.Fatalf("the cases are %v", cases)
	}
	for _, path := range cases {
		t.Run(filepath.Base(filepath.Dir(path)), func(t *testing.T) {
			model, err := Load(filepath.Dir(path))
			if err != nil {
				t.Fatal(err)
			}
			if err := model.Differentiable(); err != nil {
				t.Fatal(err)
			}
			expected := must(tensorfile.Open(path))
			defer expected.Close()
			want := func(name string) []float32 { return must(expected.Tensor(name)).Data }

			pixels := framedPixels(model, picture)
			logits, gradient := make([]float32, model.Classes()), make([]float32, len(pixels))
			if err := model.Scores(t.Context(), pixels, logits); err != nil {
				t.Fatal(err)
			}
			model.InputGradient(pixels, want("weights"), gradient)

			pixelError, _ := difference(pixels, want("pixels"))
			logitError, _ := difference(logits, want("logits"))
			// A ReLU or a maximum within rounding of its kink moves a few entries of a gradient by much.
			_, gradientError := difference(gradient, want("gradient"))
			t.Logf("pixels %.2g, logits %.2g, gradient %.2g", pixelError, logitError, gradientError)
			if !(pixelError < 1e-6 && logitError < 1e-3 && gradientError < 1e-2) {
				t.Error("too far from PyTorch")
			}
		})
	}
}

func TestOtherNetworksAreRefusedByName(t *testing.T) {
	for _, c := range []struct{ model, file, old, new, cause string }{
		{"resnet10", ConfigFile, `"resnet10"`, `"seresnet50"`, "seresnet50"},
		{"resnet10", ConfigFile, `"bicubic"`, `"lanczos"`, "filter"},
		{"resnet10", ConfigFile, `0.9`, `0`, "crop"},
		{"resnet10", ConfigFile, `0.25`, `0`, "deviation"},
		{"resnet10", WeightsFile, `layer4.0.conv1.weight`, `layer4.0.se.fc.weight`, "does not know"},
		{"resnet10", WeightsFile, `"fc.weight`, `"fx.weight`, "fc.weight"},
		{"resnet10", ConfigFile, `{`, `{"model_args": {"global_pool": "avgmax"},`, "global_pool"},
		{"resnet10", ConfigFile, `{`, `{"model_args": {"aa_layer": "avg"},`, "aa_layer"},
		{"resnet10", ConfigFile, `{`, `{"global_pool": "max",`, "global_pool"},
		{"resnet", preprocessorFile, `{`, `{"do_center_crop": true,`, "do_center_crop"},
		{"vit", preprocessorFile, `"do_resize": true`, `"do_resize": false`, "do_resize"},
		{"vit", preprocessorFile, `"height"`, `"shortest_edge"`, "shortest_edge"},
		{"vit", preprocessorFile, `"height"`, `"longest_edge"`, "longest_edge"},
		{"vit", preprocessorFile, `"ViT`, `"CLIP`, "CLIPImageProcessor"},
		{"vit", preprocessorFile, `"ViT`, `"MobileViT`, "MobileViTImageProcessor"},
		{"vit", preprocessorFile, `"ViT`, `"EfficientNet`, "EfficientNetImageProcessor"},
		{"vit", ConfigFile, `"vit"`, `"swin"`, "swin"},
		{"vit", ConfigFile, `ViTForImageClassification`, `ViTModel`, "no classifier head"},
		{"vit", ConfigFile, `"num_attention_heads": 3`, `"num_attention_heads": 5`, "5 heads"},
		{"vit", preprocessorFile, `"height": 16`, `"height": 32`, "Add"},
	} {
		folder := changedCopy(t, c.model, c.file, func(text string) string { return strings.Replace(text, c.old, c.new, 1) })
		if _, err := Load(folder); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s in %s: got %v, want an error with %q", c.new, c.model, err, c.cause)
		}
	}
}

func TestTimmsThousandClassesAreImageNets(t *testing.T) {
	ids, _ := ImageNet()
	if names := (&config{Architecture: "resnet18"}).classNames(1000); len(names) != 1000 || names[281] != "tabby, tabby cat" || ids[281] != "n02123045" {
		t.Errorf("%d names", len(names))
	}
}
