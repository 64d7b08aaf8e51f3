package attacks

import (
	"errors"
	"slices"

	"github.com/bfml/bfml/optim"
)

// radii returns Eps and the smaller ones in levels, the largest first.
func (s Settings) radii() []float64 {
	radii := []float64{s.Eps * white}
	for _, eps := range s.SmallerEps {
		radii = append(radii, eps*white)
	}
	slices.Sort(radii)
	slices.Reverse(radii)
	return radii
}

// narrow lowers the limit to the largest radius that no success lies within, and reports whether there is one.
func (o *oracle) narrow() bool {
	next := slices.IndexFunc(o.radii, func(radius float64) bool { return radius+levelSlack < o.smallestSize() })
	if next < 0 || o.radii[next] == 0 {
		return false
	}
	o.limit = o.radii[next]
	return true
}

// searchSmaller follows a success through the smaller radii. Each search starts from the last success, cut to its ball,
// so it keeps most of what the queries before it have gained. It returns errFooled after a success in the smallest.
func (o *oracle) searchSmaller(search func() (optim.Stop, error)) (stop optim.Stop, err error) {
	for err = errFooled; errors.Is(err, errFooled) && o.narrow(); {
		o.region.resize(o.limit)
		o.queriesBefore, o.margins = o.queries(), o.margins[:0]
		var first answer
		if first, err = o.askOnGrid(slices.Clone(o.smallest.delta)); err == nil {
			o.start.keep(first)
			stop, err = search()
		}
	}
	return stop, err
}

// notePace ends the search of a smaller ball if the rest of the budget would not do at twice the pace of
// the last fifth of it. Searches slow down, so that seldom loses a success.
func (o *oracle) notePace(margin float64) error {
	const windowShare, leastWindow, optimism = 0.2, 100, 2
	if count := len(o.margins); count > 0 {
		margin = min(margin, o.margins[count-1])
	}
	o.margins = append(o.margins, margin)
	window := int(max(leastWindow, windowShare*o.budget))
	if len(o.margins) <= window {
		return nil
	}
	pace := (o.margins[len(o.margins)-1-window] - margin) / float64(window)
	if left := o.budget - o.ledger.Cost(); left > float64(window)/2 && optimism*pace*left < margin {
		return errHopeless
	}
	return nil
}
