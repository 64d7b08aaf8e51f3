package text

import (
	"encoding/json"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/format/tensorfile"
)

const testModel = "../../../prompting/testdata/model"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func classifyOne(t *testing.T, o Classification) (v *Verdicts, notices string) {
	o.Texts = []string{"a good film"}
	v, err := Classify(t.Context(), Console{func(message string) { notices += message }, io.Discard}, o)
	check(t, err)
	return v, notices
}

func TestAnAdapterFromPEFTWarnsOnAnotherModel(t *testing.T) {
	for base, warns := range map[string]bool{"someone/other": true, "someone/model@v2": false, "/cache/models--someone--model/snapshots/abc": false} {
		dir := t.TempDir()
		config, err := json.Marshal(map[string]string{"peft_type": "PROMPT_TUNING", "task_type": "SEQ_CLS", "base_model_name_or_path": base})
		check(t, err)
		check(t, os.WriteFile(filepath.Join(dir, "adapter_config.json"), config, 0o644))
		prompt := map[string]tensorfile.Tensor{"prompt_embeddings": {Shape: []int{1, 4}, Data: make([]float32, 4)}}
		check(t, tensorfile.WriteFile(filepath.Join(dir, "adapter_model.safetensors"), prompt, nil))
		if _, notices := classifyOne(t, Classification{Model: testModel, PromptDir: dir}); strings.Contains(notices, "may not suit") != warns {
			t.Errorf("%s: got the notices %q", base, notices)
		}
	}
}

func TestLabelsAreMatchedToTheModelsClasses(t *testing.T) {
	path := filepath.Join(t.TempDir(), "signs.csv")
	check(t, os.WriteFile(path, []byte("text,label\na good film,1\na film,-1\n"), 0o644))
	v, err := Classify(t.Context(), Console{func(string) {}, io.Discard}, Classification{Model: testModel, Data: path})
	check(t, err)
	if first, second := *v.Results[0].TrueLabel, *v.Results[1].TrueLabel; first != 1 || second != 0 {
		t.Errorf("1 and -1 became the classes %d and %d", first, second)
	}
}

func TestMultiLabelModelsGiveSigmoids(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(testModel)))
	path := filepath.Join(dir, "config.json")
	config, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, append([]byte(`{"problem_type": "multi_label_classification",`), config[1:]...), 0o644))
	v, _ := classifyOne(t, Classification{Model: dir})
	for class, logit := range v.Results[0].Logits {
		if got, want := v.Results[0].Probabilities[class], 1/(1+math.Exp(-float64(logit))); math.Abs(got-want) > 1e-12 {
			t.Errorf("a logit of %v has the probability %v", logit, got)
		}
	}
}
