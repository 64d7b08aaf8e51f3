package optim

import (
	"fmt"
	"slices"
	"sync"

	"github.com/bfml/bfml/internal/ledger/format1"
)

// Solver is an optimization method. [Register] makes one available by its name.
type Solver interface {
	Info() SolverInfo
	// Solve searches from the evaluator's start for as long as that is running, or until it has a verdict.
	// Resuming is replaying, so the points that it asks for must depend on nothing but what the evaluator gives it.
	// Several runs may call it at once.
	Solve(e *Evaluator) Verdict
}

// SolverInfo says what a [Solver] is called and what it can do.
type SolverInfo struct {
	Name Method
	// Revision counts from 1, and must rise whenever the method changes which points it asks for.
	// A run that another revision began goes on from its best point.
	Revision int
	// UsesLF is set if it has any use for an LF objective, and NeedsLF if it cannot work without one.
	UsesLF, NeedsLF bool
	// Constraints is set if it heeds constraints other than bounds.
	Constraints bool
}

// Verdict is how a [Solver] ends.
type Verdict struct {
	// Stop is ignored if the evaluator had stopped, as at the end of the budget. Empty means [StopStalled].
	Stop Stop
	// Message tells the user what was seen and what to try.
	Message string
}

// solver makes a Solver of a function.
type solver struct {
	SolverInfo
	solve func(*Evaluator) Verdict
}

func (s solver) Info() SolverInfo           { return s.SolverInfo }
func (s solver) Solve(e *Evaluator) Verdict { return s.solve(e) }

var registry = struct {
	sync.RWMutex
	solvers []Solver
}{solvers: builtInSolvers()}

// Register adds a method. It replaces any of the same name, so a program keeps working when a later release takes that name.
// It panics if the name is empty or the revision is below 1.
func Register(s Solver) {
	registry.Lock()
	defer registry.Unlock()
	info := s.Info()
	if info.Name == "" || info.Revision < 1 {
		panic(fmt.Sprintf("optim: cannot register revision %d of the method %q", info.Revision, info.Name))
	}
	registry.solvers = append(slices.DeleteFunc(registry.solvers, info.Name.names), s)
}

// Methods lists every method, in the order of registration.
func Methods() []Method {
	registry.RLock()
	defer registry.RUnlock()
	return namesOf(registry.solvers)
}

// Info describes the method. Its Name is empty if there is no such method.
func (m Method) Info() SolverInfo {
	if s := m.solver(); s != nil {
		return s.Info()
	}
	return SolverInfo{}
}

func (m Method) solver() Solver {
	if m == format1.Auto {
		return formatOneAuto
	}
	registry.RLock()
	defer registry.RUnlock()
	if i := slices.IndexFunc(registry.solvers, m.names); i >= 0 {
		return registry.solvers[i]
	}
	return nil
}

func (m Method) names(s Solver) bool { return s.Info().Name == m }

func namesOf(solvers []Solver) []Method {
	names := make([]Method, len(solvers))
	for i, s := range solvers {
		names[i] = s.Info().Name
	}
	return names
}
