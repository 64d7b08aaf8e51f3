package imagemodel

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/nn/probe"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/internal/run/results"
)

// Distillation is what distill --json prints.
type Distillation struct {
	Format    int    `json:"format"`
	Model     string `json:"model"`
	Teacher   string `json:"teacher"`
	Student   string `json:"student"`
	Data      string `json:"data"`
	Out       string `json:"out"`
	HFQueries int    `json:"hf_queries"`
	// Accuracy is the student's on TestImages labelled images.
	TestImages int      `json:"test_images"`
	Accuracy   *float64 `json:"accuracy,omitempty"`
	// Agreement is measured on CheckQueries test images or, if that is 0, is the estimate.
	CheckQueries int     `json:"check_queries"`
	Agreement    float64 `json:"agreement"`
	// EstimatedAgreement is that on EstimatedFrom of the queries, each left out of the fit.
	EstimatedAgreement *float64 `json:"estimated_agreement,omitempty"`
	EstimatedFrom      int      `json:"estimated_from,omitempty"`
	// Poor says that the student is too unlike its teacher to save queries.
	Poor bool `json:"poor"`
	// Attack is a command line that uses the student.
	Attack  []string         `json:"attack,omitempty"`
	Traffic *results.Traffic `json:"traffic,omitempty"`
	Seconds float64          `json:"seconds"`

	isCNN bool
}

// defaultCheck bounds the test images of a student on a pretrained network, which takes milliseconds for each.
const defaultCheck = 500

// score fills in the accuracy, the agreement and the verdict of a finished student.
func (d *distiller) score(ctx context.Context, r *Distillation, student newStudent) error {
	in, tested := d.in, d.in.Images.Len()
	if !d.isCNN() {
		tested = min(tested, max(defaultCheck, *cmp.Or(d.Check, new(0))))
	}
	if d.Check != nil {
		r.CheckQueries = min(*d.Check, tested)
	} else if !in.Model.IsOutside() {
		r.CheckQueries = tested
	}
	test := in.Images.Select(in.Indices[:tested])
	predicted, err := Predict(ctx, student, test)
	if err != nil {
		return err
	}
	r.TestImages, r.Accuracy, r.isCNN = len(test.Labels), ShareEqual(predicted, test.Labels), d.isCNN()
	checked := probe.Estimate{Student: predicted[:r.CheckQueries]}
	if r.CheckQueries > 0 {
		checked.Teacher, err = Predict(ctx, in.Model, in.Images.Select(in.Indices[:r.CheckQueries]))
	} else if d.isCNN() {
		d.estimate, err = estimateCNN(ctx, d.answers, d.pool.Len(), d.Options)
	}
	if err != nil {
		return err
	}
	r.EstimatedAgreement, r.EstimatedFrom = ShareEqual(d.estimate.Student, d.estimate.Teacher), len(d.estimate.Teacher)
	r.Agreement = *cmp.Or(ShareEqual(checked.Student, checked.Teacher), r.EstimatedAgreement, new(0.0))
	// Test images that the student has learnt from would flatter it, so the estimate judges where there is one.
	if r.EstimatedFrom > 0 {
		checked = d.estimate
	}
	r.Poor, r.Traffic = len(checked.Teacher) == 0 || isPoor(checked), in.Model.Traffic()
	eps := "0.2"
	if in.Model.Shape().Channels > 1 {
		eps = "8/255"
	}
	r.Attack = slices.Concat(d.Attack, []string{"--lf-model", r.Out, "--images", fmt.Sprintf("0-%d", min(in.Images.Len(), 100)-1), "--eps", eps})
	return nil
}

// Print writes the result for people.
func (r *Distillation) Print(w io.Writer) {
	fmt.Fprintf(w, "Distilled %s from %d queries of %s, in %.1f s.\n", r.Student, r.HFQueries, r.Model, r.Seconds)
	r.Traffic.Print(w)
	if r.Accuracy != nil {
		fmt.Fprintf(w, "Accuracy on %d test images: %.2f%%\n", r.TestImages, 100**r.Accuracy)
	}
	if r.EstimatedAgreement != nil {
		low, high := results.ShareInterval(*r.EstimatedAgreement, r.EstimatedFrom)
		fmt.Fprintf(w, "Agreement with the teacher, estimated by leaving out %d of the queries: %.1f%% (95%% interval %.0f%% to %.0f%%)\n",
			r.EstimatedFrom, 100**r.EstimatedAgreement, 100*low, 100*high)
	}
	if r.CheckQueries > 0 {
		fmt.Fprintf(w, "Agreement with the teacher, checked afterwards on %d test images: %.2f%%\n", r.CheckQueries, 100*r.Agreement)
	}
	const poor = "This student is too poor to help: it does little better than naming the teacher's commonest class, and may cost an attack queries."
	switch {
	case !r.Poor:
		fmt.Fprintln(w, "This student follows its teacher well enough to save an attack queries. To use it:")
	case r.isCNN:
		fmt.Fprintf(w, "%s\nTry --student %s, or more --queries. To use it all the same:\n", poor, SuggestedBase)
	default:
		fmt.Fprintf(w, "%s\nTry more --queries, --data that is like the teacher's own and has all its classes, or a --student trained on such images. To use it all the same:\n", poor)
	}
	fmt.Fprintln(w, " ", report.ShellLine(r.Attack))
}

// estimateCNN fits a second student without a fifth of the answers, and tries it on those.
// The answers are about sources images and variations of them, which are held out together.
func estimateCNN(ctx context.Context, answers *distill.Answers, sources int, options distill.Options) (estimate probe.Estimate, err error) {
	const folds = 5
	var kept, held []int
	rest, top := distill.Answers{Classes: answers.Classes}, topClasses(answers.Logits, answers.Classes)
	for i := range answers.Images.Len() {
		if i%sources%folds == folds-1 {
			held, estimate.Teacher = append(held, i), append(estimate.Teacher, top[i])
		} else {
			kept, rest.Logits = append(kept, i), append(rest.Logits, answers.Logits[i*answers.Classes:][:answers.Classes]...)
		}
	}
	if len(held) == 0 {
		return estimate, nil
	}
	rest.Images, options.Progress = answers.Images.Select(kept), nil
	student, err := distill.Fit(ctx, &rest, options)
	if err == nil {
		estimate.Student, err = Predict(ctx, student, answers.Images.Select(held))
	}
	return estimate, err
}

// commonestShare is the agreement of a student that always names the teacher's commonest class.
func commonestShare(classes []int) float64 {
	counts := make([]int, slices.Max(classes)+1)
	for _, class := range classes {
		counts[class]++
	}
	return float64(slices.Max(counts)) / float64(len(classes))
}

// isPoor reports whether a student gets less than a quarter of the way from such a guess to its teacher.
func isPoor(e probe.Estimate) bool {
	guess := commonestShare(e.Teacher)
	return *ShareEqual(e.Student, e.Teacher) <= guess+(1-guess)/4
}
