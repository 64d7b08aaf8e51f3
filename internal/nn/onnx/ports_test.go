package onnx

import (
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/raster"
)

func TestACastDoesNotHideTheFinalSoftmax(t *testing.T) {
	var g Graph
	logits := g.Node("Mul", nil, g.Node("Flatten", nil, Image), g.Scalar(500))
	output := g.Node("Identity", nil, g.Node("Cast", Attributes{"to": Ints(11)}, g.Node("Softmax", nil, logits)))
	c, err := g.Classifier(output, raster.ImageShape{Channels: 1, Height: 2, Width: 2}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := scoresOf(t, c, []float32{1, 0, 0.5, 0}), []float32{0, -500, -250, -500}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheScoresAreFoundAmongSeveralOutputs(t *testing.T) {
	// Each node is "output = operator input".
	network := []string{"map = Conv x", "a = Flatten map", "b = Gemm a", "unit = Div a", "top = ReduceMax b", "side = Gemm a", "aux_logits = Gemm a", "logits = Neg b", "dense = Gemm a", "c = Gemm dense"}
	b := &body{}
	for _, line := range network {
		words := strings.Fields(line)
		b.nodes = append(b.nodes, &node{op: words[2], inputs: words[3:], outputs: words[:1]})
	}
	dims := map[string][]int{"map": {0, 8, 4, 4}, "top": {0, 1}}
	for outputs, want := range map[string]string{
		"a b": "b", "b a": "b", "map b": "b", "unit b": "b", "top b": "b", "b top": "b", "b side": "b",
		"aux_logits b": "b", "side logits": "logits", "dense c": "c", "top": "top",
	} {
		b.outputs = nil
		for name := range strings.FieldsSeq(outputs) {
			b.outputs = append(b.outputs, port{name: name, kind: floatType, dims: dims[name]})
		}
		if got := b.scoreOutput().name; got != want {
			t.Errorf("of %s, got %s, want %s", outputs, got, want)
		}
	}
}

func TestFlattenedInputsTakeImages(t *testing.T) {
	digit, photo, column := raster.ImageShape{Channels: 1, Height: 28, Width: 28}, raster.ImageShape{Channels: 3, Height: 32, Width: 32}, raster.ImageShape{Channels: 1, Height: 784, Width: 1}
	for _, test := range []struct {
		dims        []int
		given, want raster.ImageShape
	}{
		{[]int{1, 784, 1}, digit, digit}, {[]int{0, 1, 784}, photo, digit}, {[]int{1, 1, 1, 784}, digit, digit},
		{[]int{1, 3072, 1}, photo, photo}, {[]int{1, 784, 1}, column, column}, {[]int{1, 5, 1}, digit, raster.ImageShape{Channels: 1, Height: 5, Width: 1}},
	} {
		var got inputLayout
		err := graph.Catch(func() { got = fitInput(test.dims, func() (raster.ImageShape, error) { return test.given, nil }) })
		if err != nil || got.shape != test.want || got.channelsLast {
			t.Errorf("%v with %v images: got %+v and %v, want %v", test.dims, test.given, got, err, test.want)
		}
	}
}

func TestUnusualInputsAndOutputsMeanWhatTheyDoInONNXRuntime(t *testing.T) {
	for name, want := range readCases(t, "testdata/ports.json") {
		c, err := compileClassifier(want.Model, "", noShape, nil)
		if err != nil {
			t.Fatal(name, ": ", err)
		}
		if got := scoresOf(t, c, []float32{0, 0.2, 1, 0.4}); !slices.EqualFunc(got, want.Scores, within(0, 3e-4)) {
			t.Errorf("%s: got %v, want %v", name, got, want.Scores)
		}
		if (len(c.Notices()) > 0) != (name == "int8" || name == "quantized probabilities") || c.Differentiable() != nil {
			t.Errorf("%s: %q, %v", name, c.Notices(), c.Differentiable())
		}
	}
}

func TestALoneScoreThatLooksLikeAProbabilityGetsANotice(t *testing.T) {
	for factor, want := range map[float32]int{0.9: 1, 3: 0, -1: 0} {
		var g Graph
		c, err := g.Classifier(g.Node("Mul", nil, g.Node("ReduceMean", nil, Image), g.Scalar(factor)), raster.ImageShape{Channels: 1, Height: 2, Width: 2}, nil)
		if err != nil {
			t.Fatal(err)
		}
		if len(c.Notices()) != want {
			t.Errorf("%v times the mean: %q", factor, c.Notices())
		}
	}
}

func TestWhatIsNewerThanTheOperatorsIsNamed(t *testing.T) {
	opset, b := parseModel(readFile(t, "testdata/lenet.onnx"))
	if c := newCompiler(newestOpset+1, "").classifier(b, nil, noShape, nil); !strings.Contains(strings.Join(c.Notices(), ""), "operator set 30") {
		t.Errorf("got %q", c.Notices())
	}
	b.nodes[len(b.nodes)-1].attributes["temperature"] = Float(2)
	if err := graph.Catch(func() { newCompiler(opset, "").classifier(b, nil, noShape, nil) }); err == nil || !strings.Contains(err.Error(), `attribute "temperature"`) {
		t.Errorf("got %v", err)
	}
}
