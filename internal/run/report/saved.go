// Package report turns saved runs into one self-contained HTML page and figure files.
package report

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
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
	if p.Name != q.Name || p.Dim != q.Dim || !equal(p.Data, q.Data) || !equal(p.Model, q.Model) || !equal(p.Optimum, q.Optimum) ||
		(p.AttackProblem == nil) != (q.AttackProblem == nil) || (p.PromptProblem == nil) != (q.PromptProblem == nil) {
		return false
	}
	if p.AttackProblem == nil {
		return firstValue(a) == firstValue(b) && violationAt(&a.Runs[0], 1) == violationAt(&b.Runs[0], 1)
	}
	return p.Norm == q.Norm && p.Eps == q.Eps && slices.Equal(p.ColumnEps, q.ColumnEps) && equal(p.TargetClass, q.TargetClass) &&
		p.Answers == q.Answers && maps.Equal(a.labels(), b.labels()) && maps.Equal(a.radii(), b.radii())
}

// labels are those of an attack's images, by their numbers.
func (s saved) labels() map[int]int {
	labels := map[int]int{}
	for _, run := range s.Runs {
		labels[*run.Image] = run.Label
	}
	return labels
}

func (s saved) radii() map[float64]bool {
	radii := map[float64]bool{}
	for _, point := range s.Curve {
		radii[point.Eps] = true
	}
	return radii
}

func equal[T comparable](a, b *T) bool { return a == b || a != nil && b != nil && *a == *b }

// firstValue is HF at the starting point, which tells objectives apart that have one name.
func firstValue(s saved) float64 { return s.Runs[0].BestAt(1) }

// merge joins folders on one problem. A method that several have is named after each folder, unless they are its trials.
func merge(group []saved) *results.Document {
	merged := &results.Document{Problem: group[0].Problem, AttackDocument: &results.AttackDocument{}}
	for i, s := range group {
		names := map[string]string{}
		for _, method := range s.ByMethod() {
			names[method.Method] = method.Method
			for j, other := range group {
				if i != j && !s.canPool(method, other) {
					names[method.Method] = s.name + ": " + method.Method
				}
			}
		}
		for _, run := range s.Runs {
			run.Method = names[run.Method]
			merged.Runs = append(merged.Runs, run)
		}
		if s.AttackDocument == nil {
			continue
		}
		for _, summary := range s.Summary {
			summary.Method = names[summary.Method]
			merged.Summary = append(merged.Summary, summary)
		}
		for _, point := range s.Curve {
			point.Method = names[point.Method]
			merged.Curve = append(merged.Curve, point)
		}
	}
	return merged
}

// canPool reports whether any runs that another folder has of a method are more trials of these: other seeds, and
// the same settings. An attack's summary is stored for its own folder, and so is not pooled.
func (s saved) canPool(method results.MethodRuns, other saved) bool {
	settings := func(of saved) []results.Settings {
		return slices.DeleteFunc(slices.Clone(of.Settings), func(used results.Settings) bool { return used.Method != method.Method })
	}
	seeds := map[uint64]bool{}
	for _, run := range method.Runs {
		seeds[run.Seed] = true
	}
	isAlike := s.Problem.AttackProblem == nil && s.Problem.LFCost == other.Problem.LFCost && reflect.DeepEqual(settings(s), settings(other))
	return !slices.ContainsFunc(other.Runs, func(run results.Run) bool {
		return run.Method == method.Method && (!isAlike || seeds[run.Seed] || run.Budget != method.Runs[0].Budget)
	})
}
