package results

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bfml/bfml/optim"
)

// Survey is [optim.Survey] by variables.
type Survey struct {
	Variables []SurveyedVariable `json:"variables"`
	Values    []float64          `json:"values"`
	Twin      []float64          `json:"twin,omitempty"`
}

// SurveyedVariable has a variable's importance, and what it was at each of the survey's values.
type SurveyedVariable struct {
	Name       string    `json:"name"`
	Log        bool      `json:"log,omitempty"`
	Importance float64   `json:"importance"`
	Tried      []float64 `json:"tried"`
}

func newSurvey(found *optim.Survey) *Survey {
	if found == nil {
		return nil
	}
	survey := &Survey{Values: found.Values, Twin: found.Twin}
	for j, v := range found.Variables {
		own := SurveyedVariable{Name: cmp.Or(v.Name, fmt.Sprintf("x%d", j+1)), Log: v.Log, Importance: found.Importance[j]}
		for _, x := range found.Points {
			own.Tried = append(own.Tried, x[j])
		}
		survey.Variables = append(survey.Variables, own)
	}
	return survey
}

// Ranking lists the variables, with the most important first.
func (s *Survey) Ranking() []int {
	order := make([]int, len(s.Variables))
	for j := range order {
		order[j] = j
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(s.Variables[b].Importance, s.Variables[a].Importance) })
	return order
}

// Importances has a row for each variable.
func (s *Survey) Importances() Table {
	table := Table{Header: []string{"variable", "importance: its share of the variation within the bounds"}}
	for _, j := range s.Ranking() {
		table.Rows = append(table.Rows, []string{s.Variables[j].Name, fmt.Sprintf("%.0f%%", 100*s.Variables[j].Importance)})
	}
	return table
}
