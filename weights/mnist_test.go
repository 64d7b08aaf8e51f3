package weights_test

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/weights"
)

func TestStudentsCameFromTheBuiltInTeacher(t *testing.T) {
	teacher := fmt.Sprintf("%x", sha256.Sum256(weights.MNISTHF()))
	for name, content := range map[string][]byte{"lf": weights.MNISTLF(), "wide": weights.MNISTWide()} {
		student, err := distill.Parse(name, content)
		if err != nil {
			t.Fatal(err)
		}
		if student.Teacher() != teacher || student.Queries() != 1000 {
			t.Errorf("%s came from %d answers of %s, not 1000 of %s", name, student.Queries(), student.Teacher(), teacher)
		}
	}
}

func TestAccuracyOnTheTestSet(t *testing.T) {
	if testing.Short() {
		t.Skip("classifies 10,000 images")
	}
	digits := datasets.MNISTTest()
	for least, content := range map[int][]byte{9902: weights.MNISTHF(), 9000: weights.MNISTLF(), 9700: weights.MNISTWide()} {
		model, err := models.ParseCNN("model", content)
		if err != nil {
			t.Fatal(err)
		}
		predicted, err := imagemodel.Predict(t.Context(), model, digits)
		if err != nil {
			t.Fatal(err)
		}
		right := 0
		for i, label := range digits.Labels {
			if predicted[i] == label {
				right++
			}
		}
		if right < least {
			t.Errorf("%d of 10,000 are right, want at least %d", right, least)
		}
	}
}
