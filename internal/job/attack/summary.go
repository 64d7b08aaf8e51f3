package attack

import (
	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

func summarizeRuns(document *results.Document, radii []float64) {
	document.AttackDocument = &results.AttackDocument{}
	for _, group := range document.ByMethod() {
		document.Summary = append(document.Summary, summarizeMethod(group))
		document.Curve = append(document.Curve, robustCurve(group, document.Problem.Norm, radii)...)
	}
}

func summarizeMethod(group results.MethodRuns) results.AttackSummary {
	outcomes := make([]attacks.Result, len(group.Runs))
	var queries, evaluations float64
	for i, run := range group.Runs {
		outcomes[i] = attacks.Result{Stop: run.Stop, Success: run.Success, L2: run.L2, Linf: run.Linf}
		if run.Success {
			outcomes[i].QueriesToSuccess = *run.QueriesToSuccess
			queries += float64(*run.QueriesToSuccess)
		}
		evaluations += float64(run.LFEvals)
	}
	s := attacks.Summarize(outcomes)
	type number = results.Number
	summary := results.AttackSummary{
		Method: group.Method, Runs: s.Runs, Misclassified: s.Misclassified, IsTarget: s.IsTarget, Attacked: s.Attacked, Successes: s.Successes,
		CleanAccuracy: number(s.CleanAccuracy), RobustAccuracy: number(s.RobustAccuracy), SuccessRate: number(s.SuccessRate),
		MedianQueries: number(s.MedianQueries), MeanQueries: number(s.MeanQueries), MedianQueriesAll: number(s.MedianQueriesAll),
		MedianL2: number(s.MedianL2), MedianLinf: number(s.MedianLinf), DistillQueries: new(0), Curve: []results.SuccessPoint{},
	}
	summary.MeanQueriesAll = number((queries + float64(s.Attacked-s.Successes)*group.Runs[0].Budget) / float64(s.Attacked))
	summary.MeanLFEvals = number(evaluations / float64(s.Attacked))
	for _, point := range s.Curve {
		summary.Curve = append(summary.Curve, results.SuccessPoint(point))
	}
	return summary
}

// robustCurve gives one method's robust accuracy at each radius. A success counts for every ball that holds it.
func robustCurve(group results.MethodRuns, norm string, radii []float64) (curve []results.RadiusPoint) {
	const rounding = 1 + 1e-9
	for _, eps := range radii {
		// Trials on one image are not independent cases, so the interval counts images.
		images, runs, robust := map[int]bool{}, 0, 0
		for _, run := range group.Runs {
			distance := run.Linf
			if norm == string(attacks.L2) {
				distance = run.L2
			}
			// A run that was cut short has no verdict on its next radius, and counting it at the others would bias the curve.
			if run.Stop == optim.StopCancelled || run.Stop == optim.StopError {
				continue
			}
			images[*run.Image], runs = true, runs+1
			if flipped := run.Success && distance <= eps*rounding; !flipped && run.Stop != attacks.StopMisclassified {
				robust++
			}
		}
		share := float64(robust) / float64(runs)
		low, high := results.ShareInterval(share, len(images))
		curve = append(curve, results.RadiusPoint{
			Eps: eps, Method: group.Method, RobustAccuracy: results.Number(share), Low: results.Number(low), High: results.Number(high),
		})
	}
	return curve
}
