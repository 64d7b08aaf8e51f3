// Package report turns saved runs into one self-contained HTML page and figure files.
package report

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/run/results"
)

// saved is what one --out folder holds.
type saved struct {
	*results.Document
	name        string
	lineSearch  []results.LinePoint
	eigenvalues []float64
}

func load(dir string) (saved, error) {
	document, err := results.LoadLatest(dir)
	if err != nil {
		return saved{}, err
	}
	s := saved{Document: document, name: filepath.ToSlash(filepath.Clean(dir))}
	if err := s.check(); err != nil {
		return saved{}, fmt.Errorf("%s: %w", filepath.Join(dir, results.ResultFile), err)
	}
	var lineErr, eigenErr error
	s.lineSearch, lineErr = results.LoadLineSearch(dir)
	s.eigenvalues, eigenErr = results.LoadEigenvalues(dir)
	return s, errors.Join(lineErr, eigenErr)
}

// check refuses an edited or damaged result that lacks what its problem's section needs.
func (s saved) check() error {
	p := &s.Problem
	if p.PromptProblem != nil && slices.ContainsFunc(s.Runs, func(r results.Run) bool { return r.PromptRun == nil }) {
		return errors.New("a run lacks its losses")
	}
	if p.AttackProblem == nil {
		return s.CheckMinimize()
	}
	pixels := float64(p.Shape[0]) * float64(p.Shape[1]) * float64(p.Shape[2])
	if s.AttackDocument == nil || slices.Min(p.Shape[:]) < 1 {
		return errors.New("the attack lacks its summary or its image shape")
	}
	for _, run := range s.Runs {
		if run.AttackRun == nil || run.Image == nil || run.Success && run.QueriesToSuccess == nil ||
			len(run.Original) != len(run.Adversarial) || run.Original != nil && float64(len(run.Original)) != pixels {
			return errors.New("a run lacks its image or its verdict")
		}
	}
	return nil
}

// sameProblem reports whether two folders' values can share a plot.
func sameProblem(a, b saved) bool {
	p, q := &a.Problem, &b.Problem
	return p.AttackProblem == nil && p.Name == q.Name && p.Dim == q.Dim && firstValue(a) == firstValue(b) &&
		violationAt(&a.Runs[0], 1) == violationAt(&b.Runs[0], 1) &&
		equal(p.Data, q.Data) && equal(p.Model, q.Model) && equal(p.Optimum, q.Optimum)
}

func equal[T comparable](a, b *T) bool { return a == b || a != nil && b != nil && *a == *b }

// firstValue is HF at the starting point, which tells objectives apart that have one name.
func firstValue(s saved) float64 { return s.Runs[0].BestAt(1) }

// merge joins folders on one problem, with each method named after its folder too.
func merge(group []saved) *results.Document {
	merged := &results.Document{Problem: group[0].Problem}
	for _, s := range group {
		for _, run := range s.Runs {
			run.Method = s.name + ": " + run.Method
			merged.Runs = append(merged.Runs, run)
		}
	}
	return merged
}
