package transformer

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

func TestUnusableCheckpointsSayWhatToDo(t *testing.T) {
	weights := NewWeights(testConfig(4, 4, 2, 1))
	for _, c := range []struct{ remove, write, content, want string }{
		{remove: "config.json", want: "save_pretrained"},
		{remove: "vocab.txt", want: "tokenizer.save_pretrained"},
		{remove: WeightsFile, want: "no model.safetensors"},
		{remove: WeightsFile, write: "pytorch_model.bin", want: "safe_serialization=True"},
		{remove: WeightsFile, write: WeightsFile + ".index.json", want: "weight_map"},
		{write: WeightsFile, content: "cut", want: WeightsFile},
		{write: "config.json", content: `{"model_type": "t5"}`, want: `"t5": use a "distilbert"`},
		{write: "config.json", content: `{"model_type": "bert", "hidden_act": "mish"}`, want: "mish"},
		{write: "config.json", content: `{"model_type": "bert", "position_embedding_type": "relative_key"}`, want: "relative"},
		{write: "config.json", content: `{"model_type": "distilbert", "n_heads": 5}`, want: "do not divide"},
		{write: "config.json", content: `{"model_type": "distilbert", "n_layers": -1}`, want: "negative"},
		{write: "config.json", content: `{"model_type": "distilbert", "dim": 1200000000}`, want: "of memory"},
		{write: "config.json", content: `{"model_type": "distilbert", "dim": 12}`, want: "do not fit"},
		{write: "config.json", content: `{"model_type": "llama", "num_hidden_layers": 100000}`, want: "of memory"},
		{write: "config.json", content: `{"model_type": "qwen2", "use_sliding_window": true}`, want: "use_sliding_window"},
		{write: "config.json", content: `{"model_type": "gpt2", "scale_attn_by_inverse_layer_idx": true}`, want: "scale_attn_by_inverse_layer_idx"},
		{write: "config.json", content: `{"model_type": "gpt2", "quantization_config": {}}`, want: "quantization_config"},
		{write: "config.json", content: `{"model_type": "llama", "hidden_size": 64, "num_hidden_layers": 1, "rope_scaling": {"type": "yarn"}}`, want: "yarn"},
		{write: "vocab.txt", content: "[UNK]\n[CLS]\n[SEP]" + strings.Repeat("\nword", 20), want: "20 word embeddings"},
	} {
		dir := save(t, weights)
		if c.remove != "" {
			must(0, os.Remove(filepath.Join(dir, c.remove)))
		}
		if c.write != "" {
			must(0, os.WriteFile(filepath.Join(dir, c.write), []byte(c.content), 0o644))
		}
		if _, err := OpenDir(dir); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestOlderTensorNamesGiveTheSameModel(t *testing.T) {
	weights := randomWeights(testConfig(4, 4, 2, 1), rand.New(rand.NewPCG(1, 1)))
	dir, renamed := save(t, weights), map[string]tensorfile.Tensor{}
	for name, tensor := range tensorsOf(weights.Slots(), "") {
		renamed[strings.NewReplacer("distilbert.", "", "LayerNorm.weight", "LayerNorm.gamma", "LayerNorm.bias", "LayerNorm.beta").Replace(name)] = tensor
	}
	must(0, tensorfile.WriteFile(filepath.Join(dir, WeightsFile), renamed, nil))
	if got, want := must(OpenDir(dir)).Network(), load(t, weights); got.Fingerprint != want.Fingerprint || !slices.Equal(got.Labels, want.Labels) {
		t.Errorf("got %s %v, want %s %v", got.Fingerprint, got.Labels, want.Fingerprint, want.Labels)
	}
}

func TestPublishedFoldersAreUnderstood(t *testing.T) {
	if m := must(OpenDir(testenv.DataPath(t, "checkpoints/tiny-random-DistilBertModel"))).Network(); m.Layers != 5 || m.Labels != nil {
		t.Errorf("got %d layers and the labels %v, want 5 and none", m.Layers, m.Labels)
	}
	for _, name := range []string{".", "resaved-4.57", "sst-2-english"} {
		c := must(ReadConfig(os.DirFS(testenv.DataPath(t, "distilbert/"+name))))
		if c.Width != 768 || c.Hidden != 3072 || c.Layers != 6 || c.Heads != 12 {
			t.Errorf("%s: got %+v", name, c)
		}
	}
}

func TestFittedHeadSeparatesUnseenTexts(t *testing.T) {
	for _, family := range []Family{DistilBERT, BERT} {
		random := rand.New(rand.NewPCG(5, 6))
		m := load(t, randomWeights(testConfig(32, 32, 2, 2), random))
		m.Family, m.head = family, head{}
		// A text's class is its first word.
		texts, classes := randomTexts(random, slices.Repeat([]int{6}, 160)...), make([]int, 160)
		for i := range texts {
			texts[i][0], classes[i] = int32(i%4), i%4
		}
		features := make([]float32, 100*m.Width)
		must(0, must(m.NewBatch(texts[:100], 0)).Features(t.Context(), nil, features))
		fitted := must(m.WithFittedHead(t.Context(), features, classes[:100], []string{"w", "x", "y", "z"}))
		logits := logitsOf(must(fitted.NewBatch(texts[100:], 0)), nil)
		if accuracy, loss := Accuracy(logits, classes[100:]), MeanCrossEntropy(logits, classes[100:]); accuracy < 0.95 || loss > 0.3 {
			t.Errorf("%s: accuracy %v, loss %v", family, accuracy, loss)
		}
	}
}
