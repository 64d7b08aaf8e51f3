package attacks

import (
	"context"
	"time"

	"github.com/bfml/bfml/optim"
)

// Reasons, besides optim's, for which an attack ends.
const (
	StopSuccess       optim.Stop = "success"       // nothing was left to do after a success
	StopMisclassified optim.Stop = "misclassified" // not attacked: the classifier is wrong already
	StopIsTarget      optim.Stop = "is-target"     // not attacked: the target is the image's own class
)

// Result is the outcome of an attack on one image.
type Result struct {
	// Label is the image's class. Clean and Predicted are the classifier's for the image and for Adversarial.
	Label, Clean, Predicted int
	// Loss is the one that was minimized.
	Loss Loss
	// Success says that Adversarial fools the classifier. It is false for an image that was not attacked.
	Success bool
	Stop    optim.Stop

	// Adversarial is the smallest success, or else the 8-bit query that came closest to one, or else the image.
	Adversarial []float32
	// L2 and Linf are its distances from the image.
	L2, Linf float64

	// QueriesToSuccess counts the queries up to the first success, with the one at the image itself; 0 without a success.
	QueriesToSuccess int
	// Queries and SurrogateEvals are the totals, and Cost their price in queries.
	Queries, SurrogateEvals int
	Cost                    float64
	// QueryTime and SurrogateTime were spent in the two models.
	QueryTime, SurrogateTime time.Duration

	// Trace has a step wherever its Best or Distance fell.
	Trace []Step
}

// Step is the state of an attack after some queries.
type Step struct {
	Queries int
	Cost    float64
	// Best is the lowest objective so far: the loss, plus 0.0001 times the squared ℓ2 distance where there is no ball.
	Best float64
	// Distance is that of the smallest success so far, or +Inf.
	Distance float64
}

// settle makes an error the reason for stopping, and returns it.
func (r *Result) settle(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		r.Stop = optim.StopCancelled
	} else if err != nil {
		r.Stop = optim.StopError
	}
	return err
}

func (r *Result) cutShort() bool { return r.Stop == optim.StopCancelled || r.Stop == optim.StopError }
