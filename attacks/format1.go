package attacks

import (
	"context"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/format1"
	"github.com/bfml/bfml/optim"
)

// replayFormat1 asks for the images that revision 1 of a method asked for, so that a journal of format 1 can be upgraded.
func replayFormat1(ctx context.Context, problem Problem, settings Settings, old *ledger.Ledger[float32]) *oracle {
	settings.Repeats, settings.Search.Progress, settings.Search.Notice = 0, nil, nil
	problem.Observe = nil
	o := newOracle(ctx, problem, settings)
	if settings.Search.Method == optim.Auto && o.usesOptim(settings) {
		settings.Search.Method = format1.Auto
	}
	o.ledger, o.texture = old, texture{smoothness: 0.84, roughness: 0.3, maxKnown: 256}
	_, _ = attack(o, settings) // The ledger ends the replay, and knows whether it was whole.
	return o
}
