package attacks

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/bfml/bfml/optim"
)

func TestAStoredJournalStillReplays(t *testing.T) {
	stored, err := os.ReadFile(filepath.Join("testdata", "square-format1.journal"))
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "journal")
	if err := os.WriteFile(path, stored, 0o644); err != nil {
		t.Fatal(err)
	}
	problem, model := linearProblem(smallShape, 1)
	seen := &witness{linear: model}
	problem.Classifier = seen
	result := mustRun(t, problem, Settings{Eps: 0.2, Search: optim.Settings{Method: Square, Budget: 100, Seed: 1, Journal: path, Resume: true}})
	if !result.Success || len(seen.seen) != 0 {
		t.Errorf("success is %v after %d fresh queries", result.Success, len(seen.seen))
	}
}
