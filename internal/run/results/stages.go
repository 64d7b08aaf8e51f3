package results

import (
	"fmt"

	"github.com/bfml/bfml/optim"
)

// Stage is [optim.Stage] with JSON names.
type Stage struct {
	Name string  `json:"name"`
	Cost float64 `json:"cost"`
	Gain Number  `json:"gain"`
	End  string  `json:"end"`
}

// NewStage copies a method's record.
func NewStage(s optim.Stage) Stage { return Stage{s.Name, s.Cost, Number(s.Gain), s.End} }

func (s Stage) String() string {
	return fmt.Sprintf("stage %s: cost %.4g, gain %.4g, %s", s.Name, s.Cost, float64(s.Gain), s.End)
}

// StageTable lists the stages of minimize's best run, or else of the first run that has any.
func (d *Document) StageTable() Table {
	table, run := Table{Header: []string{"stage", "cost", "gain", "why it ended"}}, d.BestRun()
	for i := 0; i < len(d.Runs) && (run == nil || run.Stages == nil); i++ {
		run = &d.Runs[i]
	}
	if run == nil {
		return table
	}
	for _, s := range run.Stages {
		table.Rows = append(table.Rows, []string{s.Name, fmt.Sprintf("%.4g", s.Cost), MeanAndDeviation([]float64{float64(s.Gain)}), s.End})
	}
	return table
}
