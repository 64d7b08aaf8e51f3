package onnx

import (
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/raster"
)

func smallShape() (raster.ImageShape, error) {
	return raster.ImageShape{Channels: 3, Height: 12, Width: 10}, nil
}

func seedModels(tb testing.TB) (models [][]byte) {
	tb.Helper()
	paths, _ := filepath.Glob("testdata/*.onnx")
	for _, path := range paths {
		models = append(models, readFile(tb, path))
	}
	cases := readCases(tb, "testdata/operators.json")
	maps.Copy(cases, readCases(tb, "testdata/ports.json"))
	maps.Copy(cases, readCases(tb, "testdata/quantized.json"))
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		models = append(models, cases[name].Model)
	}
	return models
}

// runEveryWay runs a model that has loaded: whole, from a patch, and backward.
func runEveryWay(t *testing.T, c *Classifier) {
	t.Helper()
	if c.program.Memory() >= 1<<16 {
		return
	}
	pixels := slices.Repeat(recordedImage(c), 3)
	pixels[len(pixels)-1] = 1
	scores := scoresOf(t, c, pixels)
	if c.Differentiable() == nil {
		c.InputGradient(pixels, scores, make([]float32, len(pixels)))
	}
}

// FuzzLoad checks that loading never panics, and that what loads runs.
func FuzzLoad(f *testing.F) {
	for _, model := range seedModels(f) {
		f.Add(model)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if c, err := compileClassifier(content, "testdata", smallShape, nil); err == nil {
			runEveryWay(t, c)
		}
	})
}

// FuzzRewire is FuzzLoad for well-formed files with the wrong operators, inputs and attributes, which changed bytes seldom reach.
func FuzzRewire(f *testing.F) {
	r := newRewirer(f)
	for seed := range uint64(300) {
		f.Add(seed)
	}
	f.Fuzz(r.try)
}

type rewirer struct {
	models [][]byte
	nodes  []*node // of all the models
}

func newRewirer(tb testing.TB) *rewirer {
	tb.Helper()
	r := &rewirer{models: seedModels(tb)}
	for _, model := range r.models {
		if _, b := parseModel(model); len(b.nodes) < 40 {
			r.nodes = append(r.nodes, b.nodes...)
		}
	}
	return r
}

func (r *rewirer) try(t *testing.T, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 1))
	opset, b := parseModel(r.models[rng.IntN(len(r.models))])
	for range 1 + rng.IntN(3) {
		r.change(rng, b)
	}
	var c *Classifier
	if graph.Catch(func() { c = newCompiler(opset, "testdata").classifier(b, nil, smallShape, nil) }) == nil {
		runEveryWay(t, c)
	}
}

func (r *rewirer) change(rng *rand.Rand, b *body) {
	at := rng.IntN(len(b.nodes))
	n, other := b.nodes[at], r.nodes[rng.IntN(len(r.nodes))]
	earlier := func() string {
		if i := rng.IntN(at + 1); i < at {
			return b.nodes[i].outputs[0]
		}
		return b.inputs[0].name
	}
	number := func() int { return []int{0, 1, 1, 2, 2, 3, 4, 5, -1, -2, 60, 1 << 16, 1 << 30, -1 << 30}[rng.IntN(14)] }
	switch names := slices.Sorted(maps.Keys(n.attributes)); rng.IntN(7) {
	case 0:
		n.op, n.attributes = other.op, maps.Clone(other.attributes)
	case 1:
		n.inputs = append(n.inputs[:rng.IntN(len(n.inputs)+1)], earlier())
	case 2:
		n.op, n.attributes = "Constant", Attributes{"value_ints": Ints([]int{number(), number(), number(), number()}[:rng.IntN(5)]...)}
	case 3:
		dims := b.inputs[0].dims
		dims[rng.IntN(len(dims))] = rng.IntN(4)
	case 4:
		// A new node goes before this one, and feeds it.
		added := &node{op: other.op, attributes: maps.Clone(other.attributes), outputs: []string{n.outputs[0] + "'"}}
		for range other.inputs {
			added.inputs = append(added.inputs, earlier())
		}
		if b.nodes = slices.Insert(b.nodes, at, added); len(n.inputs) > 0 {
			n.inputs[rng.IntN(len(n.inputs))] = added.outputs[0]
		}
	default:
		if len(names) > 0 {
			name := names[rng.IntN(len(names))]
			ints := append(slices.Clone(n.attributes[name].ints), 0)
			ints[rng.IntN(len(ints))] = number()
			n.attributes[name] = Ints(ints[:max(len(ints)-1, 1)]...)
		}
	}
}
