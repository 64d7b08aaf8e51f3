package transformer

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/nn/tokenizer"
)

// The folders hold small random models, and what transformers 5.27 makes of two texts. Qwen2's weights are in several parts.
func TestDecodersMatchTransformersWithAndWithoutAPrefix(t *testing.T) {
	for _, dir := range []string{"testdata/gpt2", "testdata/qwen2"} {
		var expected []struct {
			Text             string
			IDs              []int32
			Logits, Features []float64
		}
		must(0, modelfile.ReadJSON(os.DirFS(dir), "expected.json", &expected))
		c := must(OpenDir(dir))
		m, cloze := c.Network(), must(c.NewCloze("say it: {text} it was [MASK].", nil, []string{"go", "bad"}))
		for _, want := range expected {
			ids, _ := cloze.Fill(want.Text, m.Positions)
			if !slices.Equal(ids, want.IDs) {
				t.Fatalf("%s: got the ids %v, want %v", dir, ids, want.IDs)
			}
			prompts := append(make([]float32, m.MaskPromptSize()), normals(rand.New(rand.NewPCG(1, 1)), m.MaskPromptSize(), 1)...)
			logits := func(masked []Masked) []float32 {
				out := make([]float32, 4)
				return must(out, cloze.Logits(t.Context(), masked, prompts, out))
			}
			masked := must(cloze.Encode(t.Context(), [][]int32{ids}, nil))
			checkClose(t, logits(masked)[:2], want.Logits)
			checkClose(t, m.MaskFeatures(masked), want.Features)
			if masked[0].shared[0].tokens != len(cloze.Opening()) {
				t.Errorf("%s: %d tokens came from the prefix", dir, masked[0].shared[0].tokens)
			}
			// No prefix, one that the text soon leaves, and one that is longer than the text.
			for _, opening := range [][]int32{nil, append(slices.Clone(ids[:3]), 0, 0), append(slices.Clone(ids), 1)} {
				other := must(m.Encode(t.Context(), [][]int32{ids[:1], ids}, -1, must(m.NewPrefix(t.Context(), opening)), nil))
				if got := logits(other[1:]); !slices.Equal(got, logits(masked)) || math.IsNaN(float64(logits(other[:1])[0])) {
					t.Errorf("%s: the prefix %v gives %v, not %v", dir, opening, got, logits(masked))
				}
			}
		}
		if _, err := c.NewCloze("[MASK] is {text}", nil, []string{"a", "b"}); err == nil || !strings.Contains(err.Error(), "must end the template") {
			t.Errorf("got %v", err)
		}
	}
}

func TestExamplesStayText(t *testing.T) {
	got := must(must(OpenDir("testdata/gpt2")).Compose("{text}: [MASK].", nil, []Example{{"{text} [MASK]<|endoftext|>", "go"}, {strings.Repeat("it ", 99), "bad"}}, false, 20))
	if want := "{ text} [ MASK]< |endoftext|>: go.\n\n" + strings.Repeat("it ", 19) + "it: bad.\n\n{text}: [MASK]."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAStoredDecoderIsUsedThoughTied(t *testing.T) {
	dir := t.TempDir()
	must(0, os.CopyFS(dir, os.DirFS("testdata/gpt2")))
	file, tensors := must(tensorfile.Open("testdata/gpt2/"+WeightsFile)), map[string]tensorfile.Tensor{}
	defer file.Close()
	for _, name := range file.Names() {
		tensors[name] = must(file.Tensor(name))
	}
	words := tensors["transformer.wte.weight"]
	tensors["lm_head.weight"] = tensorfile.Tensor{Shape: words.Shape, Data: make([]float32, len(words.Data))}
	must(0, tensorfile.WriteFile(filepath.Join(dir, WeightsFile), tensors, nil))
	if decoder := must(OpenDir(dir)).Network().words.decoder.Weight; slices.Max(decoder) != 0 {
		t.Error("the embeddings stand for the stored decoder")
	}
}

func TestEmbeddersFollowTheirFiles(t *testing.T) {
	w := randomWeights(testConfig(8, 8, 2, 2), rand.New(rand.NewPCG(1, 2)))
	embed := func(pooling, lastModule string, text string) ([]float32, error) {
		dir := save(t, w)
		must(0, os.Mkdir(filepath.Join(dir, "p"), 0o755))
		must(0, os.WriteFile(filepath.Join(dir, "p", "config.json"), []byte(pooling), 0o644))
		must(0, os.WriteFile(filepath.Join(dir, "modules.json"), []byte(`[{"type": "m.Transformer"}, {"type": "m.Pooling", "path": "p"}`+lastModule+`]`), 0o644))
		e, err := must(OpenDir(dir)).NewEmbedder(strings.Contains(text, tokenizer.PairSeparator))
		if err != nil {
			return nil, err
		}
		ids, _ := e.Tokenize(text, 9)
		return e.Features(t.Context(), [][]int32{ids})
	}
	// An empty text has two rows, so the first and the last give every other pooling.
	ends, folded := must(embed(`{"pooling_mode": ["cls", "lasttoken"]}`, "", "")), make([]float32, 8)
	must(0, must(load(t, w).NewBatch([][]int32{{1, 2}}, 0)).Features(t.Context(), nil, folded))
	var first, largest, mean, weighted []float64
	length := 0.0
	for j := range 8 {
		a, b := float64(ends[j]), float64(ends[8+j])
		first, largest, mean, weighted = append(first, a), append(largest, max(a, b)), append(mean, (a+b)/2), append(weighted, (a+2*b)/3)
		length = math.Hypot(length, mean[j])
	}
	checkClose(t, folded, first)
	checkClose(t, must(embed(`{"pooling_mode_weightedmean_tokens": true, "pooling_mode_mean_tokens": true, "pooling_mode_max_tokens": true}`, "", "")), slices.Concat(largest, mean, weighted))
	for j := range mean {
		mean[j] /= length
	}
	const normalize = `, {"type": "m.Normalize"}`
	checkClose(t, must(embed(`{"pooling_mode": "mean"}`, normalize, "")), mean)
	checkClose(t, must(embed(`{"pooling_mode": "mean"}`, normalize, tokenizer.PairSeparator))[:1], []float64{1})
	for want, c := range map[string][2]string{"Dense": {`{"pooling_mode": "mean"}`, `, {"type": "m.Dense"}`}, "median": {`{"pooling_mode": "median"}`}} {
		if _, err := embed(c[0], c[1], ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
