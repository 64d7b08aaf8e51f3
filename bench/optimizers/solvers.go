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
	"os"
	"os/exec"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/testkit/suite"
	"github.com/bfml/bfml/optim"
)

//go:embed peer.py
var peerScript string

const (
	reference = "l-bfgs-b"
	bobyqa    = "bobyqa"
	cmaES     = "cma-es"
	autoAlone = "auto-no-lf"
	// BOBYQA and CMA-ES take time quadratic or worse in D for each evaluation, so larger problems are left out.
	maxDenseDim = 100
)

func runsAt(solver string, dim int) bool {
	return dim <= maxDenseDim || solver != bobyqa && solver != cmaES
}

// solve spends at most the budget on the meter's case.
func solve(ctx context.Context, solver string, m *suite.Meter, budget int, seed uint64) error {
	problem, method := m.Problem(), optim.Method(solver)
	switch solver {
	case reference, bobyqa, cmaES:
		return solveInPython(ctx, solver, m, budget, seed)
	case autoAlone:
		problem.LF, method = nil, optim.Auto
	}
	_, err := optim.Minimize(ctx, problem, optim.Settings{Method: method, Budget: float64(budget), Seed: seed})
	return err
}

func solveInPython(ctx context.Context, solver string, m *suite.Meter, budget int, seed uint64) error {
	dim := len(m.X0)
	// SciPy's default step of 1e-8 would measure only noise, so it is told the right one.
	step := max(1e-8, math.Sqrt(m.Noise))
	cmd := exec.CommandContext(ctx, *python, "-c", peerScript, solver, strconv.Itoa(dim), strconv.Itoa(budget), fmt.Sprint(step), fmt.Sprint(seed))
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
