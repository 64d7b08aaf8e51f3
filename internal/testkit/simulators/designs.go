package simulators

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// Truss sizes the 20 bars of a cross-braced cantilever for the least mass, within limits on stress and sag.
// HF's bars carry their own weight and soften near yield. The twin is weightless and linear.
func Truss() Simulator {
	const bays = 4
	// Node 2k is at (k, 0) and node 2k+1 at (k, 1). The first two are held.
	var bars [][2]int
	for k := 0; k < 2*bays; k += 2 {
		bars = append(bars, [2]int{k, k + 2}, [2]int{k + 1, k + 3}, [2]int{k, k + 3}, [2]int{k + 1, k + 2}, [2]int{k + 2, k + 3})
	}
	// stretch gives a bar's freedoms, how much each lengthens it, and its length.
	stretch := func(bar [2]int) ([4]int, [4]float64, float64) {
		dx, dy := float64(bar[1]/2-bar[0]/2), float64(bar[1]%2-bar[0]%2)
		l := math.Hypot(dx, dy)
		return [4]int{2 * bar[0], 2*bar[0] + 1, 2 * bar[1], 2*bar[1] + 1}, [4]float64{-dx / l, -dy / l, dx / l, dy / l}, l
	}
	return newSimulator("truss", len(bars), 5, 0.1, 20, func(area []float64, fine bool) []float64 {
		stress, mass := make([]float64, len(bars)), 0.0
		var u []float64
		for range choose(fine, 6, 1) {
			a := newNetwork(4*bays+4, 7)
			u, mass = make([]float64, 4*bays+4), 0
			u[4*bays+1], u[2*bays+1] = -1, -0.7
			modulus := func(b int) float64 { return 1 / (1 + 0.1*stress[b]*stress[b]) }
			for b, bar := range bars {
				at, by, l := stretch(bar)
				mass += area[b] * l
				for p := range 4 {
					u[at[p]] -= float64(p%2) * choose(fine, 0.002, 0) * area[b] * l
					for q := p; q < 4; q++ {
						a.add(at[p], at[q], modulus(b)*area[b]/l*by[p]*by[q])
					}
				}
			}
			for held := range 4 {
				a.add(held, held, 1e12)
			}
			a.solve(u)
			for b, bar := range bars {
				at, by, l := stretch(bar)
				stress[b] = modulus(b) * (by[0]*u[at[0]] + by[1]*u[at[1]] + by[2]*u[at[2]] + by[3]*u[at[3]]) / l
			}
		}
		y := []float64{mass, -u[4*bays+1]/22 - 1}
		for _, s := range stress {
			y = append(y, s-1, -s/0.8-1)
		}
		return y
	}).designed(0)
}

// Fin shapes the 40 thicknesses of a cooling fin with three heat sources for the least metal, within a limit on its temperature.
// HF has three cells for each and radiates. The twin has one, and radiation linearized into its convection.
func Fin() Simulator {
	const parts = 40
	return newSimulator("fin", parts, 1, 0.02, 5, func(thickness []float64, fine bool) []float64 {
		split := choose(fine, 3, 1)
		n := parts * split
		dx, t := 1/float64(n), filled(n, 0.8)
		for range choose(fine, 6, 1) {
			a, load := newNetwork(n, 1), make([]float64, n)
			for i := range n {
				if i > 0 {
					a.link(i-1, i, thickness[(i-1)/split]/dx, thickness[i/split]/dx)
				}
				loss, slope := 2.6*t[i], 2.6
				if fine {
					loss, slope = 2*t[i]+math.Pow(t[i], 4), 2+4*t[i]*t[i]*t[i]
				}
				a.add(i, i, slope*dx)
				load[i] = (slope*t[i]-loss)*dx + map[int]float64{0: 1.1, 17: 0.5, 30: 0.3}[i/split]/float64(split)
			}
			a.solve(load)
			t = load
		}
		y := []float64{floats.Sum(thickness) / parts}
		for part := range parts {
			y = append(y, t[part*split+split/2]/0.9-1)
		}
		return y
	}).designed(0)
}

// Cantilever chooses the width and height, in metres, of 25 segments of a steel beam for the least mass, within limits on
// stress, slenderness and sag. HF adds the beam's own weight, shear, and the stress raised by a change of section.
func Cantilever() Simulator {
	const segments, length, load, modulus, allowed = 25, 5.0, 5e4, 2e11, 1.4e8
	s := newSimulator("cantilever", 2*segments, 0.05, 0.01, 0.2, func(x []float64, fine bool) []float64 {
		y := make([]float64, 2+2*segments)
		l, shear, moment := length/segments, load, 0.0
		for i := segments - 1; i >= 0; i-- {
			b, h := x[i], x[segments+i]
			weight := choose(fine, 7850*9.81*b*h*l, 0)
			arm := length - (float64(i)+0.5)*l
			y[0] += 7850 * b * h * l
			y[1] += (moment+shear*l/2)*arm*l*12/(modulus*b*h*h*h) + choose(fine, 3.12*shear*l/(modulus*b*h), 0)
			moment += (shear + weight/2) * l
			shear += weight
			stress := 6 * moment / (b * h * h)
			if fine {
				step := x[segments+max(i-1, 0)]/h - 1
				stress = math.Hypot(stress, 1.7*shear/(b*h)) * (1.04 + 2*step*step)
			}
			y[2+2*i], y[3+2*i] = stress/allowed-1, h/b/20-1
		}
		y[1] = y[1]/0.015 - 1
		return y
	})
	for j := segments; j < 2*segments; j++ {
		s.Start[j], s.Lower[j], s.Upper[j] = 0.4, 0.05, 1
	}
	return s.designed(0)
}

// Spreader lays copper on the 64 zones of a board with four chips, for the least copper that keeps each zone cool.
// The twin has one cell for each zone, where HF has nine, and it loses no heat to the air.
func Spreader() Simulator {
	return newSimulator("spreader", zones*zones, 2, 0.1, 10, func(copper []float64, fine bool) []float64 {
		s := sheet{choose(fine, 3*zones, zones)}
		a, t := s.network(copper, false), s.source(0.8, 0.2)
		floats.AddScaled(t, 0.7, s.source(0.65, 0.8))
		floats.AddScaled(t, 1.2, s.source(0.35, 0.45))
		floats.AddScaled(t, 0.4, s.source(0.9, 0.6))
		for i := range t {
			a.add(i, i, choose(fine, 0.3, 0)/float64(len(t)))
		}
		a.solve(t)
		y := filled(1+len(copper), -1)
		y[0] = floats.Sum(copper) / float64(len(copper))
		for i, temperature := range t {
			y[1+s.zone(i)] += temperature * float64(len(copper)) / float64(len(t)) / 1.2
		}
		return y
	}).designed(0)
}

// Train chooses the traction in 100 intervals for the least loss of energy, so that a train keeps to a
// speed limit over hills and stops at the station on time. The twin takes one Euler step where HF takes
// eight, and has less drag, none of it linear.
func Train() Simulator {
	const intervals = 100
	return newSimulator("train", intervals, 0.5, -6, 6, func(force []float64, fine bool) []float64 {
		steps := choose(fine, 8, 1)
		dt, position, speed := 1/float64(intervals*steps), 0.0, 0.0
		y := []float64{0}
		for _, f := range force {
			for range steps {
				drag := choose(fine, 0.6*speed*math.Abs(speed)+0.15*speed, 0.5*speed*math.Abs(speed))
				y[0] += dt * (0.2*f*f + f*speed)
				position, speed = position+dt*speed, speed+dt*(f-drag-0.8*math.Sin(9*position))
			}
			y = append(y, speed/1.35-1)
		}
		return append(y, position-1, speed)
	}).designed(2)
}
