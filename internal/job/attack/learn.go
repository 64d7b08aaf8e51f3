package attack

import (
	"context"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/nn/probe"
	"github.com/bfml/bfml/models"
)

// learntWithin covers the image itself and the descents that open a run. The answers after those lie too close to teach
// more, and would let a resume with a larger budget change the runs that follow.
const learntWithin = 4

// runAndLearn attacks an image with the student as it is by then, and refits that to the first and last of those answers.
// A resume replays the same answers, and so gets the same students.
func (a *attack) runAndLearn(index int) func(context.Context, attacks.Problem, attacks.Settings) (attacks.Result, error) {
	if index == a.input.Indices[0] {
		a.learner = probe.NewLearner(a.surrogate.networks[0].Headed.Student)
	}
	return func(ctx context.Context, problem attacks.Problem, settings attacks.Settings) (attacks.Result, error) {
		var pixels, logits []float32
		size, classes, answers := len(problem.Image), problem.Classifier.Classes(), 0
		problem.Pretrained = []models.Surrogate{a.learner.Student}
		problem.Observe = func(image []float32, answer []float64) {
			if answers++; answers > learntWithin {
				return
			}
			pixels, logits = append(pixels[:min(len(pixels), size)], image...), logits[:min(len(logits), classes)]
			for _, logit := range answer {
				if settings.LabelsOnly {
					logit = (1 - logit) * float64(probe.Unseen)
				}
				logits = append(logits, float32(logit))
			}
		}
		result, err := attacks.Run(ctx, problem, settings)
		if err == nil && len(logits) > 0 {
			err = a.learner.Learn(ctx, pixels, logits)
		}
		return result, err
	}
}
