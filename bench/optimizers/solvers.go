package main

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/optimize"

	"github.com/bfml/bfml/internal/suite"
	"github.com/bfml/bfml/optim"
)

//go:embed peer.py
var peerScript string

const (
	reference = "l-bfgs-b"
	bobyqa    = "bobyqa"
	cmaES     = "cma-es"
	autoAlone = "auto-no-lf"
	// BOBYQA and CMA-ES take time quadratic or worse in D for each evaluation: hours beyond this.
	maxDenseDim = 100
)

func runsAt(solver string, dim int) bool {
	return dim <= maxDenseDim || solver != bobyqa && solver != cmaES
}

// solve spends at most the budget on the meter's case.
func solve(ctx context.Context, solver string, m *suite.Meter, budget int, seed uint64) error {
	problem, method := m.Problem(), optim.Method(solver)
	switch solver {
	case reference, bobyqa:
		return solveInPython(ctx, solver, m, budget)
	case cmaES:
		return solveByCMA(m, budget, seed)
	case autoAlone:
		problem.LF, method = nil, optim.Auto
	}
	result, err := optim.Minimize(ctx, problem, optim.Settings{Method: method, Budget: float64(budget), Seed: seed})
	if diverged := result.FailedEvals > 0; diverged {
		return nil
	}
	return err
}

func solveByCMA(m *suite.Meter, budget int, seed uint64) error {
	inside := make([]float64, len(m.X0))
	objective := func(x []float64) float64 {
		copy(inside, x)
		for i, lower := range m.Lower {
			inside[i] = max(inside[i], lower)
		}
		return m.High(inside)
	}
	m.High(m.X0)
	_, err := optimize.Minimize(optimize.Problem{Func: objective}, m.X0,
		&optimize.Settings{FuncEvaluations: budget - 1, Converger: optimize.NeverTerminate{}},
		&optimize.CmaEsChol{InitStepSize: 0.3, StopLogDet: math.NaN(), Src: rand.NewPCG(seed, 0)})
	return err
}

func solveInPython(ctx context.Context, solver string, m *suite.Meter, budget int) error {
	dim := len(m.X0)
	// SciPy's default step of 1e-8 would measure only noise, so it is told the right one.
	step := max(1e-8, math.Sqrt(m.Noise))
	cmd := exec.CommandContext(ctx, *python, "-c", peerScript, solver, strconv.Itoa(dim), strconv.Itoa(budget), fmt.Sprint(step))
	cmd.Env = append(os.Environ(), "OPENBLAS_NUM_THREADS=1")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	toPeer, inErr := cmd.StdinPipe()
	fromPeer, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		return err
	}
	lower := slices.Repeat([]float64{math.Inf(-1)}, dim)
	copy(lower, m.Lower)
	err := binary.Write(toPeer, binary.NativeEndian, slices.Concat(m.X0, lower))
	for x := make([]float64, dim); err == nil && m.Cost() < float64(budget); {
		if err = binary.Read(fromPeer, binary.NativeEndian, x); err == nil {
			err = binary.Write(toPeer, binary.NativeEndian, m.High(x))
		}
	}
	_ = toPeer.Close()
	_, _ = io.Copy(io.Discard, fromPeer)
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("%s: %w\n%s", solver, err, &stderr)
	}
	return nil
}
