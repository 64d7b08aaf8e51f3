package attacks_test

import (
	"context"
	"fmt"
	"log"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
	"github.com/bfml/bfml/weights"
)

// Attack five digits within an ℓ∞ distance of 0.3.
func Example() {
	classifier, err := models.ParseCNN("mnist-lf", weights.MNISTLF())
	if err != nil {
		log.Fatal(err)
	}
	digits := datasets.MNISTTest()
	var results []attacks.Result
	for index := range 5 {
		problem := attacks.Problem{Classifier: classifier, Image: digits.Pixels(index), Label: digits.Labels[index]}
		result, err := attacks.Run(context.Background(), problem, attacks.Settings{Eps: 0.3, Search: optim.Settings{Budget: 1000}})
		if err != nil {
			log.Fatal(err)
		}
		results = append(results, result)
	}
	summary := attacks.Summarize(results)
	fmt.Printf("%d of %d images flipped\n", summary.Successes, summary.Attacked)
	// Output: 5 of 5 images flipped
}
