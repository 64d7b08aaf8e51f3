package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/optim"
)

// ProgressFile holds what there is of runs that are under way, or were killed.
const ProgressFile = "progress.json"

// StopUnfinished is the stop of a run in that file.
const StopUnfinished optim.Stop = "unfinished"

// progress is a document with its traces, in one file so that they always belong together.
type progress struct {
	Document
	Traces [][][2]float64 `json:"traces"`
}

// SaveProgress writes the document as the progress in dir.
func (d *Document) SaveProgress(dir string) error {
	p := progress{Document: *d, Traces: make([][][2]float64, len(d.Runs))}
	for i := range d.Runs {
		for _, sample := range d.Runs[i].Trace {
			p.Traces[i] = append(p.Traces[i], [2]float64{sample.Cost, sample.Best})
		}
	}
	return atomicfile.Write(filepath.Join(dir, ProgressFile), func(w io.Writer) error { return json.NewEncoder(w).Encode(p) })
}

// LoadLatest is [Load], or the progress of runs that have gone further than any saved result.
func LoadLatest(dir string) (*Document, error) {
	var p progress
	progressErr := readLimited(filepath.Join(dir, ProgressFile), func(r io.Reader) error {
		if err := json.NewDecoder(r).Decode(&p); err != nil || p.Format != Format || len(p.Runs) == 0 || len(p.Traces) != len(p.Runs) {
			return fmt.Errorf("not the progress of a run in format %d", Format)
		}
		return nil
	})
	saved, err := Load(dir)
	switch {
	case errors.Is(progressErr, fs.ErrNotExist), err == nil && (progressErr != nil || p.Cost() <= saved.Cost()):
		return saved, err
	case progressErr != nil:
		return nil, progressErr
	}
	for i, trace := range p.Traces {
		for _, sample := range trace {
			p.Runs[i].Trace = append(p.Runs[i].Trace, optim.Sample{Cost: sample[0], Best: sample[1]})
		}
	}
	return &p.Document, nil
}

// Cost is that of all runs.
func (d *Document) Cost() (cost float64) {
	for i := range d.Runs {
		cost += d.Runs[i].Cost
	}
	return cost
}

// CutShort reports whether the run was ended from outside, or by an error.
func (r *Run) CutShort() bool {
	return slices.Contains([]optim.Stop{optim.StopCancelled, optim.StopError, StopUnfinished}, r.Stop)
}

// KeepLowestObjectives gives each resumed attack the lowest objective that it had before. Its journal keeps
// only the nearest flip, so a method of another revision cannot tell that value again.
func (d *Document) KeepLowestObjectives(earlier *Document) {
	runs := d.runsByIdentity()
	for _, old := range earlier.Runs {
		if run := runs[old.identity()]; run != nil && run.AttackRun != nil && old.Best < run.Best && old.Cost <= run.Cost {
			run.Best, run.Trace = old.Best, old.Trace
		}
	}
}

func (d *Document) runsByIdentity() map[[3]string]*Run {
	runs := map[[3]string]*Run{}
	for i := range d.Runs {
		runs[d.Runs[i].identity()] = &d.Runs[i]
	}
	return runs
}

// Behind reports whether a resume has less to show of any run than the result that it began from.
func (d *Document) Behind(earlier *Document) bool {
	runs := d.runsByIdentity()
	return slices.ContainsFunc(earlier.Runs, func(old Run) bool {
		run := runs[old.identity()]
		switch wasMean := old.MinimizeRun != nil && old.Noise != nil; {
		case run == nil:
			return true
		case run.CutShort() && !old.CutShort() && (run.Cost <= old.Cost || wasMean && run.Noise == nil):
			return true
		}
		return run.Cost < old.Cost && (run.CutShort() || d.Problem.Minimized().Better(old.standing(), run.standing()))
	})
}
