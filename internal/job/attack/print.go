package attack

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/format/picture"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

func (a *attack) print(w io.Writer, document *results.Document) {
	p := &document.Problem
	subject := *p.Data
	if images := a.input.Indices; len(images) > 1 {
		subject = fmt.Sprintf("%d images of %s", len(images), subject)
	} else if a.config.ImageFile() == "" {
		subject = fmt.Sprintf("image %d of %s", images[0], subject)
	}
	norm := map[string]string{string(attacks.L2): "ℓ2", string(attacks.Linf): "ℓ∞"}[p.Norm]
	aim := "smallest " + norm
	if p.Eps > 0 {
		aim = fmt.Sprintf("%s ≤ %.4g", norm, p.Eps)
	}
	if p.Levels > 0 {
		aim += fmt.Sprintf(" (%d/255)", p.Levels)
	}
	if smaller := len(a.config.Settings.SmallerEps); smaller > 0 {
		aim += fmt.Sprintf(" and %d smaller", smaller)
	}
	if a.config.Settings.LabelsOnly {
		aim += ", labels only"
	}
	if p.TargetClass != nil {
		aim += ", target " + p.ClassName(*p.TargetClass)
	}
	fmt.Fprintf(w, "attack: %s, model %s, %s, budget %v\n\n", subject, *p.Model, aim, document.Runs[0].Budget)

	switch {
	case a.runs() == 1:
		a.printRun(w, p, &document.Runs[0])
	case len(a.input.Indices) == 1:
		runsTable(document).Print(w)
	default:
		a.printRobustness(w, document)
	}
	if len(a.plan.At) > 0 && p.Eps == 0 {
		fmt.Fprintln(w)
		document.Comparison().Print(w)
	}
	a.printSurrogate(w, p)
	p.Traffic.Print(w)
	if len(a.input.Indices) > 1 && p.Eps > 0 {
		printVerdict(w, document, "images", results.Radius(p.Eps))
	}
	a.printNextStep(w, document)
}

// printVerdict says what the strongest method shows at the largest radius.
func printVerdict(w io.Writer, document *results.Document, cases, radius string) {
	largest := slices.DeleteFunc(slices.Clone(document.Curve), func(p results.RadiusPoint) bool {
		return p.Eps != document.Problem.Eps || math.IsNaN(float64(p.RobustAccuracy))
	})
	if len(largest) == 0 || document.Problem.TargetClass != nil {
		return
	}
	p := slices.MinFunc(largest, func(p, q results.RadiusPoint) int { return cmp.Compare(p.RobustAccuracy, q.RobustAccuracy) })
	fmt.Fprintf(w, "Within %s, the model stays right on %s of these %s (95%% interval %s to %s). A stronger attack can only lower that.\n",
		radius, results.Percent(p.RobustAccuracy), cases, results.Percent(p.Low), results.Percent(p.High))
}

func (a *attack) printNextStep(w io.Writer, document *results.Document) {
	failed := slices.ContainsFunc(document.Runs, func(run results.Run) bool { return run.Stop == optim.StopBudget || run.Stop == optim.StopStalled })
	switch eps := document.Problem.Eps; {
	case a.config.Own != nil:
	case len(a.input.Indices) == 1 && a.config.ImageFile() == "":
		fmt.Fprintln(w, "One image says little about a model. For its robust accuracy, attack many: --images 0-99 --eps 2/255,8/255,32/255")
	case a.options.Out == "":
		fmt.Fprintln(w, "To keep the pictures and a report, run this again with --out DIR.")
	case failed || eps == 0:
		fmt.Fprintf(w, "To search further, run this again with --resume --budget %v.\n", 4*document.Runs[0].Budget)
	default:
		fmt.Fprintf(w, "To see every success, open %s.\n", filepath.Join(a.options.Out, report.PageFile))
	}
}

func (a *attack) printRun(w io.Writer, p *results.Problem, run *results.Run) {
	shape, inColor := a.input.Model.Shape(), progress.UseColor(w)
	before := picture.Panel{Caption: "before: " + p.ClassName(run.PredictedBefore), Pixels: a.lone.Original}
	after := picture.Panel{Caption: "after: " + p.ClassName(run.Predicted), Pixels: a.lone.Adversarial}
	switch {
	case run.Stop == attacks.StopMisclassified:
		fmt.Fprintf(w, "%s\nNot attacked: the label is %s, and the model says %s already.\n",
			picture.Text(shape, inColor, before), p.ClassName(run.Label), p.ClassName(run.Predicted))
		return
	case run.Stop == attacks.StopIsTarget:
		fmt.Fprintf(w, "%s\nNot attacked: the target is the image's own class.\n", picture.Text(shape, inColor, before))
		return
	case run.Success:
		fmt.Fprintf(w, "%s\n%s flipped the label from %s to %s after %d queries.\n", picture.Text(shape, inColor, before, after),
			run.Method, p.ClassName(run.Label), p.ClassName(run.Predicted), *run.QueriesToSuccess)
		fmt.Fprintf(w, "Perturbation: ℓ2 %.3f, ℓ∞ %.3f", run.L2, run.Linf)
		if len(run.Distances) > 1 {
			fmt.Fprintf(w, " (%.3f at the first flip)", run.Distances[0].Distance)
		}
		fmt.Fprintln(w)
	default:
		fmt.Fprintf(w, "%s\n%s did not succeed (%s): the label is %s.\n", picture.Text(shape, inColor, before, after), run.Method, run.Stop, p.ClassName(run.Predicted))
	}
	fmt.Fprintf(w, "In all: %d queries, %d surrogate evaluations, cost %.1f, %.2f s\n", run.HFEvals, run.LFEvals, run.Cost, run.Seconds)
}

// runsTable has a row for each run, in cells that a spreadsheet takes as they are.
func runsTable(document *results.Document) results.Table {
	table := results.Table{Header: []string{"method", "seed", "image", "label", "predicted", "success", "queries_to_success", "hf_evals", "l2", "linf", "stop"}}
	for _, run := range document.Runs {
		toSuccess := ""
		if run.Success {
			toSuccess = strconv.Itoa(*run.QueriesToSuccess)
		}
		table.Rows = append(table.Rows, []string{
			run.Method, strconv.FormatUint(run.Seed, 10), strconv.Itoa(*run.Image), strconv.Itoa(run.Label), strconv.Itoa(run.Predicted),
			strconv.FormatBool(run.Success), toSuccess, strconv.Itoa(run.HFEvals), fmt.Sprintf("%.4f", run.L2), fmt.Sprintf("%.4f", run.Linf), string(run.Stop),
		})
	}
	return table
}

func (a *attack) printRobustness(w io.Writer, document *results.Document) {
	first := document.Summary[0]
	if a.input.Images.Labels == nil {
		fmt.Fprint(w, "The images have no labels, so the model's own answers stand in for them")
	} else {
		fmt.Fprintf(w, "Clean accuracy %s: %d of %d runs start misclassified and are not attacked", results.Percent(first.CleanAccuracy), first.Misclassified, first.Runs)
	}
	if first.IsTarget > 0 {
		fmt.Fprintf(w, "; %d are of the target class and are left out", first.IsTarget)
	}
	fmt.Fprint(w, ".\n\n")
	document.Robustness().Print(w)
	fmt.Fprintln(w)
	document.SuccessWithin(a.tabulatedQueries(&document.Runs[0])).Print(w)
	fmt.Fprintln(w, "\nQueries and distances are over the successes, and \"mean of all\" counts a failure as the budget. Queries include one at the image itself.")
	if document.HasRadii() {
		fmt.Fprint(w, "Those tables count the queries to the first success, and the distances of the smallest.\n\n")
		document.AgainstRadius().Print(w)
		fmt.Fprintln(w)
	}
}

// tabulatedQueries are those of --at, or else steps of about three up to the budget.
func (a *attack) tabulatedQueries(run *results.Run) []float64 {
	if len(a.plan.At) > 0 {
		return slices.Compact(slices.Sorted(slices.Values(a.plan.At)))
	}
	var queries []float64
	for scale := 1.0; scale < run.Budget; scale *= 10 {
		queries = append(queries, 3*scale, 10*scale)
	}
	return append(slices.DeleteFunc(queries, func(n float64) bool { return n >= run.Budget }), run.Budget)
}

func (a *attack) printSurrogate(w io.Writer, p *results.Problem) {
	if p.LFModel == nil {
		return
	}
	if fmt.Fprintf(w, "Surrogate: %s", *p.LFModel); p.DistillQueries == nil || *p.DistillQueries > 0 {
		fmt.Fprintf(w, ", %s distillation queries paid once", results.CountOrUnknown(p.DistillQueries))
	}
	if p.LFCost > 0 {
		fmt.Fprintf(w, "; an evaluation is charged 1/%.4g of a query", 1/p.LFCost)
	} else {
		fmt.Fprintf(w, "; %d evaluations beside %d queries. One is charged nothing", a.spent.SurrogateEvals, a.spent.Queries)
	}
	// A resumed run spends no time on the queries that it replays.
	if s := &a.spent; s.QueryTime > 0 && s.SurrogateTime > 0 && !a.options.Resume {
		fmt.Fprintf(w, " and took %.2g of a query's time", s.SurrogateTime.Seconds()/float64(s.SurrogateEvals)/(s.QueryTime.Seconds()/float64(s.Queries)))
	}
	fmt.Fprintln(w, ".")
	if p.Learned {
		fmt.Fprintln(w, "It learnt from each run before the next, so the runs are not independent.")
	}
	if p.Agreement != nil {
		fmt.Fprintf(w, "Agreement with the model: %.0f of %d images, %s.\n", *p.Agreement*float64(len(a.agrees)), len(a.agrees), results.Percent(results.Number(*p.Agreement)))
	}
}
