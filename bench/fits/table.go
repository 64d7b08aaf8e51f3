package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/testkit/simulators"
	"github.com/bfml/bfml/optim"
)

//go:embed peers.json
var peersJSON []byte

// record is what peers.py found on a simulator: the value to reach, and the runs that reached it.
type record struct {
	Target float64
	Runs   []struct {
		Peer   string
		HF, LF float64
	}
}

func (r record) best(lfCost float64) (peer string, cost float64) {
	cost = math.Inf(1)
	for _, run := range r.Runs {
		if c := run.HF + lfCost*run.LF; c < cost {
			peer, cost = run.Peer, c
		}
	}
	return peer, cost
}

// records also returns the simulators that have one.
func records(all []simulators.Simulator) (byName map[string]record, known []simulators.Simulator, err error) {
	err = json.Unmarshal(peersJSON, &byName)
	for _, s := range all {
		if _, ok := byName[s.Name]; ok {
			known = append(known, s)
		} else {
			fmt.Printf("%s is left out: run peers.py on it first.\n\n", s.Name)
		}
	}
	return byName, known, err
}

// costTo is the cost at which a feasible value reaches the target, or +Inf.
func costTo(target float64, s simulators.Simulator, lfCost float64) (float64, error) {
	settings := optim.Settings{Method: optim.Trust, Budget: 40 * float64(len(s.Start)+1), StopAt: &target}
	result, err := optim.Minimize(context.Background(), s.Problem(lfCost), settings)
	for _, sample := range result.Trace {
		if sample.Best <= target {
			return sample.Cost, err
		}
	}
	return math.Inf(1), err
}

func table(chosen []simulators.Simulator) error {
	peers, chosen, err := records(chosen)
	if err != nil {
		return err
	}
	for _, lfCost := range []float64{0.005, 0.05} {
		fmt.Printf("| LF cost %v | D | trust | best peer | ratio |\n|---|---|---|---|---|\n", lfCost)
		ratios := map[bool][]float64{}
		for _, s := range chosen {
			cost, err := costTo(peers[s.Name].Target, s, lfCost)
			if err != nil {
				return err
			}
			peer, theirs := peers[s.Name].best(lfCost)
			ratios[s.IsFit()] = append(ratios[s.IsFit()], cost/theirs)
			fmt.Printf("| %s | %d | %.1f | %.0f, %s | %.3f |\n", s.Name, len(s.Start), cost, theirs, peer, cost/theirs)
		}
		fmt.Printf("\nGeometric means: fits %.3f, designs %.3f\n\n", stat.GeometricMean(ratios[true], nil), stat.GeometricMean(ratios[false], nil))
	}
	return nil
}

func misleading(chosen []simulators.Simulator) error {
	peers, chosen, err := records(chosen)
	if err != nil {
		return err
	}
	fmt.Println("| | cost without an LF | reversed | mirrored | shuffled |\n|---|---|---|---|---|")
	for _, s := range chosen {
		alone, err := costTo(peers[s.Name].Target, s, 0)
		if err != nil {
			return err
		}
		fmt.Printf("| %s | %.0f |", s.Name, alone)
		for _, wrong := range s.Misleading() {
			cost, err := costTo(peers[s.Name].Target, wrong, 0.005)
			if err != nil {
				return err
			}
			fmt.Printf(" %.2f |", cost/alone)
		}
		fmt.Println()
	}
	return nil
}
