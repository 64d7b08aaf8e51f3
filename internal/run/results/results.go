// Package results defines what an optimizing command reports and stores:
// result.json and trace.csv. Fields may be added, never renamed or removed.
package results

import (
	"encoding/json"
	"io"
	"math"
	"strconv"

	"github.com/bfml/bfml/optim"
)

// Format is the version of result.json and trace.csv.
const Format = 1

// Document is result.json, and what --json prints.
type Document struct {
	Format int `json:"format"`
	// Command reruns the experiment. It leaves out the flags that cannot change the result.
	Command  []string   `json:"command,omitempty"`
	Problem  Problem    `json:"problem"`
	Settings []Settings `json:"settings"`
	Runs     []Run      `json:"runs"`
	// Workers is present where minimize had several.
	Workers *Workers `json:"workers,omitempty"`
	*AttackDocument
}

// Workers says how well they were used. After a resume it covers only the last process.
type Workers struct {
	Count int `json:"count"`
	// Rounds counts the waits for HF, and Busy is the share of the workers' time that went into evaluations.
	Rounds int     `json:"rounds"`
	Busy   float64 `json:"busy"`
	// Repeats counts the overdue points that a second worker was given. They are not in the cost.
	Repeats int `json:"repeats,omitempty"`
}

// Problem describes what was minimized.
type Problem struct {
	Name    string   `json:"name"`
	Dim     int      `json:"dim"`
	LFCost  float64  `json:"lf_cost"`
	Optimum *float64 `json:"optimum,omitempty"`
	Data    *string  `json:"data"`
	Model   *string  `json:"model"`
	// StandIns says, a sentence each, what was used in place of the paper's data or model.
	StandIns []string `json:"stand_ins,omitempty"`
	*AttackProblem
	*KRRProblem
	*MinimizeProblem
	*PromptProblem
}

// Run is one method on one seed, and for attacks on one image.
type Run struct {
	Method string  `json:"method"`
	Seed   uint64  `json:"seed"`
	Image  *int    `json:"image,omitempty"`
	Best   Number  `json:"best"`
	Gap    *Number `json:"gap,omitempty"`
	At     AtCosts `json:"at"`
	Budget float64 `json:"budget"`

	HFEvals     int        `json:"hf_evals"`
	LFEvals     int        `json:"lf_evals"`
	LFGradients int        `json:"lf_gradients,omitempty"`
	HFJacobians int        `json:"hf_jacobians,omitempty"`
	FailedEvals int        `json:"failed_evals"`
	Cost        float64    `json:"cost"`
	Stop        optim.Stop `json:"stop"`
	Message     string     `json:"message,omitempty"`
	Seconds     float64    `json:"seconds"`
	Guidance    *Guidance  `json:"lf_guidance,omitempty"`
	Survey      *Survey    `json:"survey,omitempty"`
	Stages      []Stage    `json:"stages,omitempty"`

	*AttackRun
	*KRRRun
	*MinimizeRun
	*PromptRun

	// Result is all that optim returned, for a caller of minimize in this process.
	Result *optim.Result `json:"-"`
	// Point is the best point, for the command to save.
	Point []float64 `json:"-"`
	// Trace is stored in trace.csv.
	Trace []optim.Sample `json:"-"`
	// LineSearch is drawn into line-search.csv.
	LineSearch *optim.LineSearch `json:"-"`
}

// Guidance is [optim.Guidance] with JSON names.
type Guidance struct {
	CostShare     float64 `json:"cost_share"`
	DecreaseShare float64 `json:"decrease_share"`
}

// AtCosts maps a cost to the gap, or else the best value, reached within it.
type AtCosts map[string]Number

// CostKey is the key of a cost in [AtCosts].
func CostKey(cost float64) string { return strconv.FormatFloat(cost, 'f', -1, 64) }

// NewRun copies an optimizer's result.
func NewRun(result optim.Result) Run {
	var stages []Stage
	for _, stage := range result.Stages {
		stages = append(stages, NewStage(stage))
	}
	return Run{
		Best: Number(result.Value), Cost: result.Cost, Stop: result.Stop, Message: result.Message,
		HFEvals: result.HFEvals, LFEvals: result.LFEvals, LFGradients: result.LFGradients, FailedEvals: result.FailedEvals,
		Guidance: (*Guidance)(result.Guidance), Survey: newSurvey(result.Survey), HFJacobians: result.HFJacobians, Stages: stages,
		Point: result.X, Trace: result.Trace, LineSearch: result.LineSearch,
	}
}

// BestAt is the best value within a cost, or +Inf.
func (r *Run) BestAt(cost float64) float64 {
	return (&optim.Result{Trace: r.Trace}).BestAt(cost)
}

// Score turns a value into what tables show: its gap where the optimum is known, and otherwise itself.
func (p *Problem) Score(value float64) float64 {
	if p.Optimum == nil {
		return value
	}
	return value - *p.Optimum
}

// ScoreName names what Score returns.
func (p *Problem) ScoreName() string {
	if p.MinimizeProblem != nil && p.Tolerance > 0 {
		return "best feasible value"
	}
	if p.Optimum == nil {
		return "best value"
	}
	return "gap"
}

// Name returns the text of an optional name for Problem.Data or Problem.Model.
func Name(name string) *string {
	if name == "" {
		return nil
	}
	return &name
}

// Number is a value that may be missing. JSON has no NaN or infinity, so those are null.
type Number float64

func (n Number) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(n)) || math.IsInf(float64(n), 0) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

func (n *Number) UnmarshalJSON(text []byte) error {
	*n = Number(math.NaN())
	return json.Unmarshal(text, (*float64)(n))
}

// WriteJSON writes the document as one object.
func (d *Document) WriteJSON(w io.Writer) error { return json.NewEncoder(w).Encode(d) }
