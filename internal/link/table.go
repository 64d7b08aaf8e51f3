package link

import (
	"context"
	"slices"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/attack"
	"github.com/bfml/bfml/optim"
)

// tableRequest has the rows end to end, and an entry for each column in the rest.
type tableRequest struct {
	Rows  numbers `json:"rows"`
	Radii numbers `json:"radii"`
	Lower numbers `json:"lower"`
	Upper numbers `json:"upper"`
	Whole []bool  `json:"whole"`
}

func (r *attackRequest) runTable(ctx context.Context, c *caller, options job.Options, chosen settings) (*job.Result, error) {
	t, width := r.Table, len(r.Table.Radii)
	if width == 0 || len(t.Rows) == 0 || len(t.Rows)%width != 0 || len(t.Lower) != width || len(t.Upper) != width || len(t.Whole) != width ||
		r.Labels != nil && len(r.Labels) != len(t.Rows)/width {
		return nil, job.Usagef("the table's rows, columns and labels do not fit each other")
	}
	table := attack.Table{
		Model: r.Model.Name, Rows: slices.Collect(slices.Chunk([]float64(t.Rows), width)), Labels: r.Labels,
		Settings: attacks.Settings{Target: r.Target, LabelsOnly: r.LabelsOnly, Repeats: r.Repeats},
	}
	for i, radius := range t.Radii {
		table.Columns = append(table.Columns, attacks.Column{Radius: radius, Lower: t.Lower[i], Upper: t.Upper[i], Whole: t.Whole[i]})
	}
	table.Classify = func(ctx context.Context, index int, row []float64) (answer []float64, err error) {
		err = c.ask(ctx, []frame{{kind: kindModel, index: index, payload: appendNumbers(nil, row...)}}, 1, func(_ int, values []float64) error {
			answer = values
			return nil
		})
		return answer, err
	}
	search, _ := attack.Defaults(attacks.Settings{Eps: 1})
	options.Methods = []optim.Settings{chosen.over(search)}
	return attack.RunTable(ctx, options, table)
}
