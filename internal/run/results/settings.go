package results

import "github.com/bfml/bfml/optim"

// Settings are the tuning values that one method ran with. Those that it does
// not use, or derives from the problem, are left out.
type Settings struct {
	Method         string          `json:"method"`
	Subspace       int             `json:"subspace,omitempty"`
	Shrink         float64         `json:"shrink,omitempty"`
	MaxStep        float64         `json:"max_step,omitempty"`
	Backtracks     int             `json:"backtracks,omitempty"`
	Knots          int             `json:"knots,omitempty"`
	AdaptiveKnots  bool            `json:"adaptive_knots,omitempty"`
	StepScale      optim.StepScale `json:"step_scale,omitempty"`
	Step           float64         `json:"step,omitempty"`
	DifferenceStep float64         `json:"diff_step,omitempty"`
	Batch          int             `json:"batch,omitempty"`
	Central        bool            `json:"central,omitempty"`
	Within         float64         `json:"within,omitempty"`
	FTol           float64         `json:"ftol,omitempty"`
	XTol           float64         `json:"xtol,omitempty"`
	Restarts       *int            `json:"restarts,omitempty"`
}

// NewSettings picks what matters to s.Method.
func NewSettings(s optim.Settings) Settings {
	used := Settings{Method: string(s.Method), DifferenceStep: s.DifferenceStep, Central: s.CentralDifferences}
	switch s.Method {
	case optim.BFSSD:
		used.Knots, used.AdaptiveKnots = s.Knots, s.AdaptiveKnots
		fallthrough
	case optim.HFSSD:
		used.Subspace, used.StepScale = s.Subspace, s.StepScale
		fallthrough
	case optim.GDLS, optim.CDLS:
		used.Shrink, used.MaxStep, used.Backtracks = s.Shrink, s.MaxStep, s.Backtracks
	case optim.FSSSD, optim.VRSSD, optim.GS:
		used.Subspace, used.Step = s.Subspace, s.Step
	case optim.GD, optim.NAG, optim.CD, optim.SPSA:
		used.Step = s.Step
	default:
		used = Settings{Method: used.Method, Within: s.Within, FTol: s.FTol, XTol: s.XTol, Restarts: s.Restarts}
	}
	if s.Batch > 1 {
		used.Batch = s.Batch
	}
	return used
}
