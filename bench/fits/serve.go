package main

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"github.com/bfml/bfml/internal/testkit/simulators"
	"github.com/bfml/bfml/optim"
)

// description is a problem without its objectives. Bounds beyond ±1e300 are open.
type description struct {
	Start, Lower, Upper []float64
	Outputs             optim.Outputs
	Linear              []optim.LinearConstraint
	Budget              float64
}

// simulate prints a line that describes the simulator. It then answers each point,
// which a 0 for HF or a 1 for LF precedes, with its outputs, all as float64.
func simulate(name string) error {
	all := simulators.All()
	i := slices.IndexFunc(all, func(s simulators.Simulator) bool { return s.Name == name })
	if i < 0 {
		return fmt.Errorf("there is no simulator %q", name)
	}
	s := all[i]
	if err := json.NewEncoder(os.Stdout).Encode(description{Start: s.Start, Lower: s.Lower, Upper: s.Upper, Outputs: s.Outputs}); err != nil {
		return err
	}
	for request := make([]float64, 1+len(s.Start)); ; {
		if err := binary.Read(os.Stdin, binary.LittleEndian, request); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		outputs := []optim.VectorFunc{s.HF, s.LF}[int(request[0])](request[1:])
		if err := binary.Write(os.Stdout, binary.LittleEndian, outputs); err != nil {
			return err
		}
	}
}

// solve reads a description, prints points and reads their outputs, and at last prints the reason for stopping, all as lines of JSON.
func solve() error {
	in, out := json.NewDecoder(bufio.NewReader(os.Stdin)), json.NewEncoder(os.Stdout)
	var d description
	if err := in.Decode(&d); err != nil {
		return err
	}
	open := func(bound *float64) {
		if math.Abs(*bound) >= 1e300 {
			*bound *= math.Inf(1)
		}
	}
	for j := range d.Start {
		open(&d.Lower[j])
		open(&d.Upper[j])
	}
	for k := range d.Linear {
		open(&d.Linear[k].Lower)
	}
	hf := optim.VectorStreamFunc(func(_ context.Context, points [][]float64, done func(int, []float64) error) error {
		for i, x := range points {
			var outputs []float64
			if err := errors.Join(out.Encode(x), in.Decode(&outputs)); err != nil {
				return err
			}
			if err := done(i, outputs); err != nil {
				return err
			}
		}
		return nil
	})
	problem := optim.Problem{HF: hf, X0: d.Start, Lower: d.Lower, Upper: d.Upper, Outputs: d.Outputs, Linear: d.Linear}
	result, err := optim.Minimize(context.Background(), problem, optim.Settings{Method: optim.Trust, Budget: d.Budget})
	return errors.Join(err, out.Encode(result.Stop))
}
