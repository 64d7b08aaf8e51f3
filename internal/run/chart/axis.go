package chart

import (
	"fmt"
	"math"
	"strconv"

	"gonum.org/v1/plot"
)

func (a Axis) apply(axis *plot.Axis) {
	axis.Label.Text, axis.Label.TextStyle.Font, axis.Tick.Label.Font = a.Label, face, face
	if span := axis.Max - axis.Min; !(span > 1e-9*math.Abs(axis.Max)) {
		// An axis without extent cannot be divided into ticks.
		margin := max(math.Abs(axis.Max)/100, 1e-3)
		axis.Min, axis.Max = axis.Min-margin, axis.Max+margin
	}
	switch {
	case a.Names != nil:
		ticks := make(plot.ConstantTicks, len(a.Names))
		for i, name := range a.Names {
			ticks[i] = plot.Tick{Value: float64(i), Label: shorten(name)}
		}
		axis.Min, axis.Max, axis.Tick.Marker = -0.5, float64(len(a.Names))-0.5, ticks
	case a.Log && axis.Min > 0 && axis.Max >= 10*axis.Min:
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decades)
	default:
		axis.Tick.Marker = plot.TickerFunc(evenTicks)
	}
}

// evenTicks relabels gonum's, which round neighbours on a short axis to the same text.
func evenTicks(lowest, highest float64) []plot.Tick {
	ticks := plot.DefaultTicks{}.Ticks(lowest, highest)
	for i, tick := range ticks {
		if !tick.IsMinor() && math.Abs(tick.Value) > 1e-9*(highest-lowest) {
			ticks[i].Label = strconv.FormatFloat(tick.Value, 'g', 11, 64)
		}
	}
	return ticks
}

// decades labels at most about seven powers of ten, or 1, 2 and 5 times them on a short axis.
func decades(lowest, highest float64) []plot.Tick {
	first, last := int(math.Floor(math.Log10(lowest))), int(math.Ceil(math.Log10(highest)))
	stride, multiples := (last-first)/8+1, []float64{1}
	if highest < 200*lowest {
		multiples = []float64{1, 2, 5}
	}
	var ticks []plot.Tick
	for power := first; power <= last; power++ {
		for _, multiple := range multiples {
			value := multiple * math.Pow10(power)
			if value < lowest || value > highest || power%stride != 0 {
				continue
			}
			label := fmt.Sprintf("%ge%d", multiple, power)
			if power >= -3 && power <= 4 {
				label = strconv.FormatFloat(value, 'f', max(-power, 0), 64)
			}
			ticks = append(ticks, plot.Tick{Value: value, Label: label})
		}
	}
	return ticks
}
