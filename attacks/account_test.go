package attacks

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/bfml/bfml/datasets"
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

func TestAColourRunOfFormat1GoesOnFromItsBest(t *testing.T) {
	stored, err := os.ReadFile(filepath.Join("testdata", "auto-colour-format1.journal"))
	path := filepath.Join(t.TempDir(), "journal")
	if err := errors.Join(err, os.WriteFile(path, stored, 0o644)); err != nil {
		t.Fatal(err)
	}
	// Every stored answer has a margin far below this classifier's.
	seen := &witness{linear: &linear{shape: datasets.ImageShape{Channels: 3, Height: 4, Width: 4}, bias: []float64{100, 0, 0}}}
	problem := Problem{Classifier: seen, Label: Unlabelled}
	for i := range 48 {
		problem.Image = append(problem.Image, float32(i*37%200+20)/255)
	}
	result := mustRun(t, problem, Settings{Eps: 0.1, Search: optim.Settings{Budget: 35, Seed: 1, Shrink: 0.9, Backtracks: 10, Knots: 1, Journal: path, Resume: true}})
	if result.Queries != 35 || len(seen.seen) != 5 || result.Linf == 0 {
		t.Errorf("%d queries, of which %d are fresh, end at a distance of %v", result.Queries, len(seen.seen), result.Linf)
	}
}
