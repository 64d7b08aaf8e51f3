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
)

// loadEdited loads a three-class model after one replacement in its config.json.
func loadEdited(t *testing.T, from, to string) *Model {
	dir := save(t, randomWeights(testConfig(4, 4, 2, 1), rand.New(rand.NewPCG(1, 2))))
	path := filepath.Join(dir, "config.json")
	must(0, os.WriteFile(path, []byte(strings.Replace(string(must(os.ReadFile(path))), from, to, 1)), 0o644))
	return must(OpenDir(dir)).Network()
}

func TestClassifiersOfOtherThingsThanTextsAreHeadless(t *testing.T) {
	for _, task := range []string{"TokenClassification", "MultipleChoice"} {
		if m := loadEdited(t, "SequenceClassification", task); m.Labels != nil {
			t.Errorf("%s has the labels %v", task, m.Labels)
		}
	}
}

func TestAnAdaptersOtherHeadDoesNotBorrowLabelNames(t *testing.T) {
	m, dir := loadEdited(t, "", ""), t.TempDir()
	wider := m.WithRandomHead([]string{"w", "x", "y", "z"}, 1)
	must(0, wider.SaveAdapter(dir, Adapter{Prompt: make([]float32, m.Width)}))
	// PEFT writes no names.
	tensors := tensorsOf(wider.head.slots(&m.Config, 4), adapterHeadPrefix)
	tensors[promptTensor] = tensorfile.Tensor{Shape: []int{1, m.Width}, Data: make([]float32, m.Width)}
	must(0, tensorfile.WriteFile(filepath.Join(dir, AdapterWeightsFile), tensors, nil))
	adapted, _, err := m.LoadAdapter(dir)
	if want := []string{"LABEL_0", "LABEL_1", "LABEL_2", "LABEL_3"}; err != nil || !slices.Equal(adapted.Labels, want) {
		t.Errorf("got %v, %v", adapted, err)
	}
}

func TestMultiLabelHeadsHaveSigmoidsUntilReplaced(t *testing.T) {
	m := loadEdited(t, `"model_type"`, `"problem_type": "multi_label_classification", "model_type"`)
	// The sigmoids are 3/4, 1/2 and 1/4.
	ln3 := float32(math.Log(3))
	if got, want := m.Loss([]float32{ln3, 0, -ln3}, []int{0}), -math.Log(0.75*0.5*0.75)/3; math.Abs(got-want) > 1e-7 {
		t.Errorf("the loss is %v, not %v", got, want)
	}
	for _, saved := range []*Model{m, m.WithRandomHead(m.Labels, 1)} {
		dir := t.TempDir()
		must(0, saved.SaveAdapter(dir, Adapter{}))
		if adapted, _, err := m.LoadAdapter(dir); err != nil || adapted.MultiLabel != (saved == m) {
			t.Errorf("got %v, %v", adapted, err)
		}
	}
}

func TestFittingSurvivesLogitsWhoseExponentialsOverflow(t *testing.T) {
	fitted := must(fitSoftmax(t.Context(), []float32{1e4, 1e4, -1e4, -1e4}, []int{0, 1}, 2))
	if !(fitted.Weight[0] > 0 && fitted.Weight[2] < 0) {
		t.Errorf("got %v", fitted)
	}
}

// RoBERTa is BERT with other names, and positions that start at 2.
func TestRoBERTaIsBERTWithShiftedPositions(t *testing.T) {
	const width = 8
	random := rand.New(rand.NewPCG(7, 8))
	config := testConfig(width, 8, 2, 2)
	dir := save(t, NewWeights(config))
	config.Family = BERT
	w, texts := randomWeights(config, random), randomTexts(random, 5, config.Positions)
	for _, ids := range texts {
		for i := range ids {
			ids[i] = max(ids[i], 2) // the padding token has no position of its own
		}
	}
	segment := tensorfile.Tensor{Shape: []int{1, width}, Data: normals(random, width, 1)}
	logits := func(family Family, positions string) []float32 {
		tensors := tensorsOf(w.Slots(), "")
		tensors[string(family)+".embeddings.token_type_embeddings.weight"] = segment
		must(0, tensorfile.WriteFile(filepath.Join(dir, WeightsFile), tensors, nil))
		must(0, os.WriteFile(filepath.Join(dir, "config.json"), []byte(`{"model_type": "`+string(family)+`", "max_position_embeddings": `+positions+
			`, "vocab_size": 20, "hidden_size": 8, "intermediate_size": 8, "num_hidden_layers": 2, "num_attention_heads": 2}`), 0o644))
		return logitsOf(must(must(OpenDir(dir)).Network().NewBatch(texts, 0)), nil)
	}
	want := logits(BERT, "160")
	w.Family, w.firstPosition, w.Embedding.Positions = RoBERTa, 2, append(normals(random, 2*width, 1), w.Embedding.Positions...)
	if got := logits(RoBERTa, "162"); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
