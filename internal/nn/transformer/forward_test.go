package transformer

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/nn/tokenizer"
	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

const logitTolerance = 1e-4

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func normals(random *rand.Rand, n int, deviation float64) []float32 {
	values := make([]float32, n)
	for i := range values {
		values[i] = float32(deviation * random.NormFloat64())
	}
	return values
}

func testConfig(width, hidden, layers, heads int) Config {
	return Config{
		Family: DistilBERT, Width: width, Hidden: hidden, Layers: layers, Heads: heads, Vocabulary: 20, Positions: 160,
		LabelNames: map[int]string{0: "a", 1: "b", 2: "c"},
	}
}

// randomWeights gives every bias and gain a value of its own, so that leaving one out shows.
func randomWeights(c Config, random *rand.Rand) *Weights {
	w := NewWeights(c)
	Randomize(w.Slots(), 1/math.Sqrt(float64(c.Width)), random)
	for _, slot := range w.Slots() {
		if len(slot.Shape) == 1 {
			kernels.Axpy(1, normals(random, slot.Shape[0], 0.2), *slot.Data)
		}
	}
	return w
}

func save(tb testing.TB, w *Weights) string {
	dir := tb.TempDir()
	if err := w.Save(dir, []string{"[UNK]", "[CLS]", "[SEP]"}); err != nil {
		tb.Fatal(err)
	}
	return dir
}

func load(tb testing.TB, w *Weights) *Model { return must(OpenDir(save(tb, w))).Network() }

func randomTexts(random *rand.Rand, lengths ...int) [][]int32 {
	texts := make([][]int32, len(lengths))
	for i, n := range lengths {
		for range n {
			texts[i] = append(texts[i], random.Int32N(20))
		}
	}
	return texts
}

func logitsOf(b *Batch, prompts []float32) []float32 {
	count := max(len(prompts)/max(b.promptTokens*b.model.Width, 1), 1)
	logits := make([]float32, count*len(b.texts)*len(b.model.Labels))
	return must(logits, b.Logits(context.Background(), prompts, logits))
}

func checkClose(t *testing.T, got []float32, want []float64) {
	t.Helper()
	worst := 0.0
	for i := range want {
		worst = max(worst, math.Abs(float64(got[i])-want[i]))
	}
	t.Logf("largest difference %.1e", worst)
	if !(worst <= logitTolerance) || len(got) != len(want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestOutputsMatchTransformers(t *testing.T) {
	for name, expectedFile := range map[string]string{
		"tiny_distilbert_seqcls": "expected_logits.json", "tiny_bert_seqcls": "expected_logits.json", "tiny_distilbert": "expected_hidden.json",
	} {
		t.Run(name, func(t *testing.T) {
			dir := testenv.DataPath(t, "checkpoints/"+name)
			var expected struct {
				Sequences [][]int32
				Segments  [][]int32 `json:"token_types"`
				Logits    [][]float64
				Hidden    [][][]float64
			}
			must(0, modelfile.ReadJSON(os.DirFS(dir), expectedFile, &expected))
			file := must(tensorfile.Open(filepath.Join(dir, WeightsFile)))
			defer file.Close()
			m := must(Load(must(ReadConfig(os.DirFS(dir))), file))
			for i, segments := range expected.Segments {
				for j, segment := range segments {
					expected.Sequences[i][j] += segment * tokenizer.SecondSegment
				}
			}
			batch := must(m.NewBatch(expected.Sequences, 0))
			if expected.Logits != nil {
				checkClose(t, logitsOf(batch, nil), slices.Concat(expected.Logits...))
				return
			}
			var want []float64
			for _, positions := range expected.Hidden {
				want = append(want, positions[0]...)
			}
			got := make([]float32, len(want))
			checkClose(t, must(got, batch.Features(t.Context(), nil, got)), want)
		})
	}
}

func TestPromptedLogitsMatchSpago(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	configs := []Config{testConfig(12, 37, 1, 3), testConfig(32, 70, 3, 4)}
	if !testing.Short() {
		configs = append(configs, testConfig(192, 768, 6, 3))
	}
	for _, c := range configs {
		w := randomWeights(c, random)
		m, texts := load(t, w), randomTexts(random, 1, 9, 4)
		for _, tokens := range []int{0, 1, 3} {
			prompt := normals(random, tokens*c.Width, 0.3)
			var want []float64
			for _, ids := range texts {
				want = append(want, referenceLogits(w, prompt, ids)...)
			}
			batch := must(m.NewBatch(texts, tokens))
			batch.Cache()
			checkClose(t, logitsOf(batch, prompt), want)
		}
	}
}

func TestLogitsHaveTheSameBitsInAnyBatchOnAnyThreads(t *testing.T) {
	defer kernels.SetThreads(0)
	m := load(t, randomWeights(testConfig(16, 24, 3, 2), rand.New(rand.NewPCG(3, 4))))
	property.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		texts := randomTexts(random, rapid.SliceOfN(rapid.IntRange(1, 70), 1, 6).Draw(t, "lengths")...)
		tokens, count := rapid.IntRange(1, 3).Draw(t, "tokens"), rapid.IntRange(1, 8).Draw(t, "prompts")
		prompts := normals(random, count*tokens*m.Width, 1)

		kernels.SetThreads(rapid.IntRange(1, 4).Draw(t, "threads"))
		batch := must(m.NewBatch(texts, tokens))
		batch.Cache()
		together := logitsOf(batch, prompts)

		kernels.SetThreads(1)
		prompt, text := random.IntN(count), random.IntN(len(texts))
		alone := logitsOf(must(m.NewBatch(texts[text:text+1], tokens)), prompts[prompt*tokens*m.Width:][:tokens*m.Width])
		if got := together[(prompt*len(texts)+text)*3:][:3]; !slices.Equal(got, alone) {
			t.Fatalf("in the batch %v, alone %v", got, alone)
		}
	})
}

func TestBadBatchesAndCancellationAreErrors(t *testing.T) {
	m := load(t, NewWeights(testConfig(4, 4, 2, 1)))
	for _, texts := range [][][]int32{nil, {{}}, {{20}}, {{-1}}, {make([]int32, m.Positions)}} {
		if _, err := m.NewBatch(texts, 1); err == nil {
			t.Errorf("%v was accepted", texts)
		}
	}
	batch := must(m.NewBatch([][]int32{{1}}, 1))
	if batch.Logits(t.Context(), make([]float32, 5), make([]float32, 3)) == nil {
		t.Error("a prompt of a token and a quarter was accepted")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := batch.Logits(ctx, make([]float32, 4), make([]float32, 3)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after cancelling", err)
	}
}

func TestCrossEntropyAgainstClosedForms(t *testing.T) {
	for _, c := range []struct {
		logits []float32
		want   float64
	}{{[]float32{3, 3, 3}, math.Log(3)}, {[]float32{-1000, 1000}, 2000}, {[]float32{50, 0}, math.Exp(-50)}} {
		if got := MeanCrossEntropy(c.logits, []int{0}); math.Abs(got-c.want) > 1e-12*c.want {
			t.Errorf("%v: got %v, want %v", c.logits, got, c.want)
		}
	}
}

// BenchmarkFullSize times evaluations of 10 texts behind one soft token.
func BenchmarkFullSize(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	m := load(b, randomWeights(testConfig(768, 3072, 6, 12), random))
	for _, c := range []struct{ tokens, prompts int }{{11, 1}, {11, 37}, {128, 1}, {128, 3}} {
		batch := must(m.NewBatch(randomTexts(random, slices.Repeat([]int{c.tokens - 1}, 10)...), 1))
		batch.Cache()
		prompts := normals(random, c.prompts*m.Width, 0.02)
		logits := logitsOf(batch, prompts)
		b.Run(fmt.Sprintf("tokens=%d/prompts=%d", c.tokens, c.prompts), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(0, batch.Logits(b.Context(), prompts, logits))
			}
			b.ReportMetric(b.Elapsed().Seconds()*1000/float64(b.N*c.prompts), "ms/evaluation")
		})
	}
}
