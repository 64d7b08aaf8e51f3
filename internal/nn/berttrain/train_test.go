package berttrain

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/transformer"
)

// The differences are taken through the inference code, which shares no layer with training.
func TestGradientMatchesDifferencesOfInference(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	weights := transformer.NewWeights(transformer.Config{
		Family: transformer.DistilBERT, Width: 8, Hidden: 12, Layers: 2, Heads: 2, Vocabulary: 6, Positions: 8,
		LabelNames: map[int]string{0: "a", 1: "b", 2: "c"},
	})
	transformer.Randomize(weights.Slots(), 0.4, random)
	for _, slot := range weights.Slots() {
		for i := range *slot.Data {
			(*slot.Data)[i] += float32(0.1 * random.NormFloat64())
		}
	}
	ids, class, dir := []int32{1, 4, 3, 4, 2}, 1, t.TempDir()
	inferredLoss := func() float64 {
		if err := weights.Save(dir, []string{"[UNK]", "[CLS]", "[SEP]"}); err != nil {
			t.Fatal(err)
		}
		checkpoint, err := transformer.OpenDir(dir)
		if err != nil {
			t.Fatal(err)
		}
		batch, err := checkpoint.Network().NewBatch([][]int32{ids}, 1)
		if err != nil {
			t.Fatal(err)
		}
		logits := make([]float32, 3)
		if err := batch.Logits(t.Context(), make([]float32, 8), logits); err != nil {
			t.Fatal(err)
		}
		return transformer.MeanCrossEntropy(logits, []int{class})
	}

	n := newNetwork(weights)
	if got, want := n.learn(append([]int32{softToken}, ids...), class), inferredLoss(); math.Abs(got-want) > 1e-5 {
		t.Errorf("the training loss is %v, and inference gives %v", got, want)
	}
	const step = 1e-3
	for i, slot := range weights.Slots() {
		direction := make([]float32, len(*slot.Data))
		for j := range direction {
			direction[j] = float32(random.NormFloat64())
		}
		kernels.Axpy(step, direction, *slot.Data)
		above := inferredLoss()
		kernels.Axpy(-2*step, direction, *slot.Data)
		below := inferredLoss()
		kernels.Axpy(step, direction, *slot.Data)
		got, want := float64(kernels.Dot(*n.gradient.Slots()[i].Data, direction)), (above-below)/(2*step)
		if math.Abs(got-want) > 5e-4+0.01*math.Abs(want) {
			t.Errorf("%s: slope %v, by differences %v", slot.Name, got, want)
		}
	}
}

func TestTrainingLearnsAndIgnoresTheThreadCount(t *testing.T) {
	defer kernels.SetThreads(0)
	random := rand.New(rand.NewPCG(3, 4))
	var texts []string
	var classes []int
	for i := range 600 {
		words := strings.Fields("the film was very " + []string{"bad awful", "good great"}[i%2])
		random.Shuffle(len(words), func(i, j int) { words[i], words[j] = words[j], words[i] })
		texts, classes = append(texts, strings.Join(words, " ")), append(classes, i%2)
	}
	settings := Settings{Width: 16, Hidden: 16, Layers: 2, Heads: 2, Vocabulary: 100, Positions: 32, Epochs: 4, Rate: 1e-2}
	var words [][]float32
	for _, threads := range []int{1, 3} {
		kernels.SetThreads(threads)
		result, err := Train(t.Context(), texts, classes, []string{"no", "yes"}, settings)
		if err != nil {
			t.Fatal(err)
		}
		if result.ValidationAccuracy != 1 || result.ValidationTexts != 30 {
			t.Errorf("accuracy %v on %d texts", result.ValidationAccuracy, result.ValidationTexts)
		}
		words = append(words, result.Weights.Embedding.Words)
	}
	if !slices.Equal(words[0], words[1]) {
		t.Error("the weights depend on the number of threads")
	}
}
