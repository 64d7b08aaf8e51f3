package bayes

import "math"

// counts are of observations. Values are those that succeeded, and paid those that are not known.
type counts struct{ high, low, highValues, lowValues, paidHigh, paidLow, lowInRow int }

func tally(seen []Observation) (c counts) {
	for _, o := range seen {
		all, values, paid := &c.high, &c.highValues, &c.paidHigh
		if o.Low {
			all, values, paid = &c.low, &c.lowValues, &c.paidLow
		}
		*all++
		if o.succeeded() {
			*values++
		}
		if !o.Known {
			*paid++
		}
		if !o.Low {
			c.lowInRow = 0
		} else if !o.Known {
			c.lowInRow++
		}
	}
	return c
}

// purse divides a budget between the fidelities.
type purse struct {
	counts
	left, twinCost float64
	dim            int
}

// slack absorbs the rounding in a sum of prices.
const slack = 1e-9

// budget is the run's own.
func (p purse) budget() float64 { return p.left + float64(p.paidHigh) + p.twinCost*float64(p.paidLow) }

// twinPrice is what a gain of LF's must be worth, in gains of HF's.
func (p purse) twinPrice() float64 {
	return p.twinCost * twinPremium * (1 + twinPremiumGrowth*float64(p.high))
}

// twinAllowance is how many evaluations of LF may come before the next of HF.
func (p purse) twinAllowance() int {
	if p.twinCost == 0 || p.twinCost > dearestTwin {
		return 0
	}
	// The share holds for the run, and also together with what is known, which may be one search made in many runs.
	own, all := p.twinCost*float64(p.paidLow), p.twinCost*float64(p.low)
	share := min(twinShare*p.budget()-own, twinShare*(p.left+float64(p.high)+all)-all)
	// What cannot buy a whole evaluation of HF is the twin's in any case.
	change := p.left - math.Floor(p.left+slack)
	affordable := min(max(share, change), p.left-1) / p.twinCost
	return int(min(affordable+slack, float64(20+8*p.dim-p.lowInRow)))
}

// twinOpeningLeft is how many points of LF are still to be spread over the box.
func (p purse) twinOpeningLeft() int {
	if p.twinCost == 0 {
		return 0
	}
	size := min(max(3, openingShare*p.budget()/p.twinCost), float64(p.dim+4))
	return min(int(size)-p.low, p.twinAllowance())
}

// openingSize is how many values of HF the process needs where it has none of LF.
func (p purse) openingSize() int { return int(min(max(openingShare*p.budget(), 3), float64(p.dim+2))) }
