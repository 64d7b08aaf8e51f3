package simulators

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Wall finds the conductivities of 24 layers from thermocouples in a wall that is heated on one side.
// The twin has a third of the cells and time steps, and its conductivity does not rise with temperature.
func Wall() Simulator {
	const layers, readings = 24, 12
	return newSimulator("wall", layers, 1, 0.05, 20, func(k []float64, fine bool) (y []float64) {
		split := choose(fine, 3, 1)
		n := layers * split
		dx, dt := 1/float64(n), 0.03/float64(split)
		t := make([]float64, n)
		for range readings {
			for range split {
				g := func(i int) float64 { return k[i/split] * (1 + choose(fine, 0.15, 0)*t[i]) * dt / (dx * dx) }
				a := newNetwork(n, 1)
				for i := range n {
					if a.add(i, i, 1); i > 0 {
						a.link(i-1, i, g(i-1), g(i))
					}
				}
				a.add(n-1, n-1, 2*g(n-1))
				t[0] += 2 * dt / dx
				a.solve(t)
			}
			for layer := range layers {
				y = append(y, t[layer*split+split/2])
			}
		}
		return y
	}).fittedTo(func(j int) float64 { return math.Exp(0.7*math.Sin(0.45*float64(j)) - 0.3) })
}

// Kinetics finds the 30 rate constants of a chain of reversible reactions from concentrations in two runs.
// The twin's reactions do not saturate, and it integrates by Euler's rule in place of the midpoint rule.
func Kinetics() Simulator {
	const species, readings = 16, 8
	return newSimulator("kinetics", 2*(species-1), 1, 0.02, 6, func(k []float64, fine bool) (y []float64) {
		steps := choose(fine, 12, 6)
		dt := 0.4 / float64(steps)
		advance := func(from, at []float64, dt float64) []float64 {
			c := slices.Clone(from)
			for i := range species - 1 {
				flow := dt * (k[2*i]*at[i] - k[2*i+1]*at[i+1]) / (1 + choose(fine, 0.25, 0)*(at[i]+at[i+1]))
				c[i], c[i+1] = c[i]-flow, c[i+1]+flow
			}
			return c
		}
		for run := range 2 {
			c := make([]float64, species)
			for i := 2 * run; i < species; i += 4 {
				c[i] = 1
			}
			for range readings {
				for range steps {
					c = advance(c, advance(c, c, choose(fine, dt/2, 0)), dt)
				}
				y = append(y, c...)
			}
		}
		return y
	}).fittedTo(func(j int) float64 { return math.Exp(math.Sin(2.3 * float64(j*j))) })
}

// Aquifer finds the log transmissivities of 64 zones from the drawdown in four pumping tests.
// The twin has one cell for each zone, where HF has nine.
func Aquifer() Simulator {
	return newSimulator("aquifer", zones*zones, 0, -4, 4, func(logs []float64, fine bool) (y []float64) {
		s, k := sheet{choose(fine, 3*zones, zones)}, make([]float64, len(logs))
		for j, v := range logs {
			k[j] = math.Exp(v)
		}
		heads := [][]float64{s.source(0.3, 0.25), s.source(0.7, 0.3), s.source(0.25, 0.7), s.source(0.75, 0.75)}
		s.network(k, true).solve(heads...)
		for _, head := range heads {
			for i := range 49 {
				y = append(y, s.at(head, 0.11+0.13*float64(i%7), 0.11+0.13*float64(i/7)))
			}
		}
		return y
	}).fittedTo(func(j int) float64 {
		x, y := float64(j%zones), float64(j/zones)
		return math.Sin(0.9*x+0.4*y)*math.Cos(0.7*y) + 0.3*math.Sin(float64(j*j))
	})
}

// Basin finds the depth of sediment under 200 strips from the pull of gravity at 240 stations.
// In HF the sediment's density contrast fades with depth; the twin's stays at a typical value.
func Basin() Simulator {
	const strips, stations, width = 200, 240, 0.5
	return newSimulator("basin", strips, 1, 0.05, 8, func(depth []float64, fine bool) []float64 {
		y := make([]float64, stations)
		for i := range y {
			at := (float64(i) + 0.3) * strips / stations
			for j := max(0, int(at)-25); j < min(strips, int(at)+25); j++ {
				dx, top := (float64(j)+0.5-at)*width, 0.3
				layers := choose(fine, 3, 1)
				for layer := range layers {
					bottom := top + depth[j]/float64(layers)
					contrast := choose(fine, 1/(1+0.15*depth[j]*(float64(layer)+0.5)/3), 0.9)
					y[i] += contrast * width * math.Log((dx*dx+bottom*bottom)/(dx*dx+top*top))
					top = bottom
				}
			}
		}
		return y
	}).fittedTo(func(j int) float64 {
		x := float64(j) / strips
		return 0.4 + 3*math.Pow(math.Sin(math.Pi*x), 2) + 0.6*math.Sin(23*x) + 0.5*math.Floor(2.5*x)
	})
}

// Tomography finds the densities of columns × rows pixels from the X-rays that pass along parallel rays at several angles.
// HF's beam has three energies, so it hardens on its way, and some of it scatters. The twin's has one.
func Tomography(columns, rows, angles, rays int) Simulator {
	type crossing struct {
		pixel  int
		length float64
	}
	w, h := float64(columns), float64(rows)
	paths := make([][]crossing, angles*rays)
	for i := range paths {
		sin, cos := math.Sincos(math.Pi * (float64(i/rays) + 0.5) / float64(angles))
		offset := ((float64(i%rays)+0.5)/float64(rays) - 0.5) * (w*math.Abs(cos) + h*math.Abs(sin))
		for t := -w; t < w; t += 0.25 {
			x, y := w/2+offset*cos-t*sin, h/2+offset*sin+t*cos
			if x < 0 || x >= w || y < 0 || y >= h {
				continue
			}
			if pixel := int(y)*columns + int(x); len(paths[i]) == 0 || paths[i][len(paths[i])-1].pixel != pixel {
				paths[i] = append(paths[i], crossing{pixel: pixel})
			}
			paths[i][len(paths[i])-1].length += 0.25 / w
		}
	}
	return newSimulator("tomography", columns*rows, 1, 0, 10, func(density []float64, fine bool) []float64 {
		y := make([]float64, len(paths))
		for i, path := range paths {
			mass := 0.0
			for _, c := range path {
				mass += c.length * density[c.pixel]
			}
			if y[i] = math.Exp(-mass); fine {
				y[i] = 0.4*y[i] + 0.3*math.Exp(-0.6*mass) + 0.3*math.Exp(-1.7*mass)
			}
		}
		if fine {
			for view := range slices.Chunk(y, rays) {
				floats.AddConst(0.03*floats.Sum(view)/float64(rays), view)
			}
		}
		return y
	}).fittedTo(func(j int) float64 {
		x, y := float64(j%columns)/w-0.5, float64(j/columns)/h-0.5
		switch {
		case math.Hypot(x-0.15, y+0.1) < 0.12:
			return 4
		case math.Hypot(x, y) < 0.42:
			return 2 + 0.5*math.Sin(14*x)
		}
		return 0.3
	})
}
