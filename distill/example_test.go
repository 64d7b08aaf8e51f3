package distill_test

import (
	"context"
	"fmt"
	"log"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/weights"
)

func ExampleDistill() {
	ctx := context.Background()
	teacher, err := models.ParseCNN("mnist-hf", weights.MNISTHF())
	if err != nil {
		log.Fatal(err)
	}
	student, err := distill.Distill(ctx, teacher, datasets.MNISTDistillation(), distill.Options{Queries: 100, Epochs: 30})
	if err != nil {
		log.Fatal(err)
	}
	logits := make([]float32, student.Classes())
	if err := student.Scores(ctx, datasets.MNISTTest().Pixels(0), logits); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("after %d queries the student reads a %d\n", student.Queries(), models.TopClass(logits))
	// Output: after 100 queries the student reads a 7
}
