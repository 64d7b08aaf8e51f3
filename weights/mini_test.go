package weights_test

import (
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/testkit/testenv"
	"github.com/bfml/bfml/weights"
)

func TestMiniScoresOnIMDbTestReviews(t *testing.T) {
	if testing.Short() {
		t.Skip("reads all of IMDb")
	}
	imdb, err := datasets.ReadTexts(testenv.DataPath(t, "aclImdb_v1.tar.gz"), datasets.TextOptions{})
	if err != nil {
		t.Fatal(err)
	}
	model, err := weights.Mini()
	if err != nil {
		t.Fatal(err)
	}
	var texts [][]int32
	var classes []int
	for i := 0; i < len(imdb.Test); i += 5 {
		class, err := datasets.LabelIndex(imdb.Test[i].Label, model.Labels())
		if err != nil {
			t.Fatal(err)
		}
		ids, _ := model.Tokenize(imdb.Test[i].Body, model.MaxTokens())
		texts, classes = append(texts, ids), append(classes, class)
	}
	logits, err := model.Logits(t.Context(), nil, texts)
	if err != nil {
		t.Fatal(err)
	}
	if accuracy := transformer.Accuracy(logits, classes); accuracy < 0.84 {
		t.Errorf("accuracy %v on %d reviews", accuracy, len(texts))
	}
}
