package reproduce

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/run/results"
)

// Experiments are the names that Options.Only takes.
var Experiments = []string{"worst", "krr", "attack", "prompt"}

// study is one of the paper's tables, and the commands that fill it.
type study struct {
	experiment, title string
	rows              []paperRow
	columns           []column
}

type column struct {
	heading string
	// folder names the run. Columns with the same folder share it.
	folder string
	args   []string
	figure func(*results.Run) float64
}

func gap(r *results.Run) float64 { return float64(*r.Gap) }

// grid has a column for each shrink factor and subspace size.
func grid(name string, args []string, shrinks []float64, subspaces []int) []column {
	var columns []column
	for _, shrink := range shrinks {
		for _, subspace := range subspaces {
			columns = append(columns, column{
				fmt.Sprintf("c=%g ℓ=%d", shrink, subspace), fmt.Sprintf("%s-c%g-l%d", name, shrink, subspace),
				slices.Concat(args, strings.Fields(fmt.Sprintf("--shrink %g --subspace %d", shrink, subspace))), gap,
			})
		}
	}
	return columns
}

func (o Options) studies() []study {
	var byCost, byImage []column
	for _, cost := range worstCosts {
		key := results.CostKey(cost)
		byCost = append(byCost, column{
			"cost " + key, "worst", strings.Fields("worst --budget 30000 --at 100,1000,10000,20000,30000"),
			func(r *results.Run) float64 { return float64(r.At[key]) },
		})
	}
	for _, image := range []string{"8", "18"} {
		byImage = append(byImage, column{"image " + image, "attack-" + image, []string{"attack", "--budget", "7000", "--image", image}, func(r *results.Run) float64 {
			if r.Success {
				return 1
			}
			return 0
		}})
	}
	krr, prompt := []string{"krr", "--budget", "50000"}, []string{"prompt", "--samples", "10", "--lf", "2", "--max-tokens", "10"}
	if o.California != "" {
		krr = append(krr, "--data", o.California)
	}
	if o.Quick {
		// The full-size model would take hours.
		prompt = append(prompt, "--model", "mini", "--data", "reviews")
	}
	return []study{
		{"worst", "Worst function: value against cost", worstByCost, byCost},
		{"worst", "Worst function: value at cost 20,000", worstBySubspace, grid("worst-20000", []string{"worst", "--budget", "20000"}, []float64{0.9}, []int{20, 50, 100, 200})},
		{"worst", "Worst function: value at cost 5,000", worstByShrink, grid("worst-5000", []string{"worst", "--budget", "5000"}, []float64{0.8, 0.9, 0.99}, []int{5, 10, 20})},
		{"krr", "Kernel ridge regression: gap at cost 50,000", krrByShrink, grid("krr", krr, []float64{0.9, 0.95, 0.99}, []int{10, 50, 100})},
		{"attack", "Attack on a CNN of the paper's design, trained anew: share of runs that flip the label within cost 7,000", attackFlips, byImage},
		{"prompt", "Soft prompt: the paper has only a figure, of the training loss", promptLosses, []column{
			{"training loss", "prompt", prompt, func(r *results.Run) float64 { return float64(r.LossAfter) }},
			{"held-out accuracy", "prompt", prompt, func(r *results.Run) float64 { return float64(r.HeldoutAccuracyAfter) }},
		}},
	}
}
