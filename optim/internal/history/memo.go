package history

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// memo holds HF's outputs at points that are likely to be asked for again.
type memo struct {
	outputs map[uint64][]float64
	// keepsAll is set where rounding to steps makes a repeated point common.
	keepsAll bool
	// guesses go into the next batch.
	guesses [][]float64
}

// RememberAll makes every HF point free the second time, and those among the trials at once.
func (h *History) RememberAll() {
	h.keepsAll = true
	for _, p := range h.trials[HF] {
		if p.Y != nil {
			h.remember(journal.Key(p.X), p.Y)
		}
	}
}

// Guess adds points to the next batch of HF, as far as that has idle places. Asking for one of them is then free, once.
func (h *History) Guess(points ...[]float64) { h.guesses = append(h.guesses, points...) }

func (h *History) remember(key uint64, y []float64) {
	if h.outputs == nil || len(h.outputs)*len(y) > tuned.KeptNumbers {
		h.outputs = map[uint64][]float64{}
	}
	h.outputs[key] = slices.Clone(y)
}

func (h *History) recallOrPay(points [][]float64, answers dense.Matrix) {
	if !h.keepsAll && len(h.outputs)+len(h.guesses) == 0 {
		h.pay(HF, points, answers)
		return
	}
	var unknown [][]float64
	var keys []uint64
	askers := map[uint64][]int{}
	for i, x := range points {
		h.Clip(x)
		key := journal.Key(x)
		if y, ok := h.outputs[key]; ok {
			copy(answers.Row(i), y)
			if !h.keepsAll {
				delete(h.outputs, key)
			}
			continue
		}
		if askers[key] != nil && h.keepsAll {
			askers[key] = append(askers[key], i)
			continue
		}
		if !h.keepsAll {
			key = uint64(i) // a repeated point is meant to be paid for again
		}
		unknown, keys, askers[key] = append(unknown, x), append(keys, key), []int{i}
	}
	needed := len(unknown)
	if needed > 0 {
		idle := (h.Places() - needed%h.Places()) % h.Places()
		unknown = append(unknown, h.guesses[:min(idle, len(h.guesses))]...)
	}
	h.guesses = nil
	paid := dense.Matrix{Data: dense.Filled(len(unknown)*h.Width(), math.NaN()), Columns: h.Width()}
	h.pay(HF, unknown, paid)
	for k, y := range paid.Rows() {
		if !dense.Failed(y[0]) && (k >= needed || h.keepsAll) {
			h.remember(journal.Key(unknown[k]), y)
		}
		if k < needed {
			for _, i := range askers[keys[k]] {
				copy(answers.Row(i), y)
			}
		}
	}
}
