package optim

// The paper's methods.
const (
	BFSSD Method = "bf-ssd" // random subspaces, line search on a bi-fidelity surrogate
	HFSSD Method = "hf-ssd" // random subspaces, line search on HF
	FSSSD Method = "fs-ssd" // random subspaces, fixed step
	VRSSD Method = "vr-ssd" // random subspaces, running gradient estimate, fixed step
	GS    Method = "gs"     // Gaussian smoothing: one random direction, fixed step
	SPSA  Method = "spsa"   // simultaneous perturbation stochastic approximation
	GD    Method = "gd"     // gradient descent, fixed step
	GDLS  Method = "gd-ls"  // gradient descent with backtracking
	NAG   Method = "nag"    // Nesterov's accelerated gradient, fixed step
	CD    Method = "cd"     // cyclic coordinate descent, fixed step
	CDLS  Method = "cd-ls"  // cyclic coordinate descent with backtracking
)

// PaperMethods lists the methods that the paper compares.
func PaperMethods() []Method { return namesOf(paperSolvers) }

var paperSolvers = []Solver{
	fromPaper(BFSSD, bifidelitySSD),
	fromPaper(HFSSD, highFidelitySSD),
	fromPaper(FSSSD, fixedStepSSD),
	fromPaper(VRSSD, varianceReducedSSD),
	fromPaper(GS, gaussianSmoothing),
	fromPaper(SPSA, spsa),
	fromPaper(GD, gradientDescent),
	fromPaper(GDLS, gradientDescentWithSearch),
	fromPaper(NAG, nesterov),
	fromPaper(CD, coordinateDescent),
	fromPaper(CDLS, coordinateDescentWithSearch),
}

// fromPaper makes a solver of a loop that has no test for convergence. The paper defines it, so it keeps revision 1.
func fromPaper(name Method, loop func(*run)) Solver {
	return solver{SolverInfo{Name: name, Revision: 1, UsesLF: name == BFSSD, NeedsLF: name == BFSSD}, func(e *Evaluator) Verdict {
		loop(newRun(e))
		return Verdict{}
	}}
}
