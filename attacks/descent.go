package attacks

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// The settings of descents on pretrained networks.
const (
	viewNoise    = 1.5  // half-width of the noise on a view, in typical entries of a perturbation
	viewZoom     = 0.15 // the most by which a view is stretched or shrunk
	viewMomentum = 0.9
	viewBlur     = 0.3
	trustSpread  = 0.7 // deviation of the logarithm of a network's weight, from one descent to the next
)

// descent lowers weighted logits of the pretrained networks within a ball. Each step sees a new view of the
// image, stretched, moved and noisy (after Xie et al. 2019), and has momentum (Dong et al. 2018): what
// fools a network in every view tends to fool others.
type descent struct {
	*oracle
	ball      *region
	rng       *rand.Rand
	smoothing blur
	// trust weighs the networks, and tried is the variation of it that the last descent used.
	trust, tried []float64

	momentum, gradient, delta []float64
	view                      []float32
	sources                   []int // for each pixel of a view's channel, the image's pixel that it shows
}

func newDescent(o *oracle, rng *rand.Rand, ball *region) *descent {
	size := o.shape.Size()
	d := &descent{
		oracle: o, ball: ball, rng: rng, trust: make([]float64, len(o.surrogates)), tried: make([]float64, len(o.surrogates)),
		smoothing: newBlur(o.shape, viewBlur, 1),
		momentum:  make([]float64, size), gradient: make([]float64, size), delta: make([]float64, size), view: make([]float32, size),
	}
	floats.AddConst(1, d.trust)
	return d
}

// from makes steps from start, whose lengths fall from first to last, as shares of the ball's radius.
func (d *descent) from(start, weights []float64, steps int, first, last float64) ([]float64, error) {
	for n, trust := range d.trust {
		d.tried[n] = trust * math.Exp(trustSpread*d.rng.NormFloat64())
	}
	floats.Scale(1/floats.Sum(d.tried), d.tried)
	d.delta = copied(d.delta, start)
	for step := range steps {
		floats.Scale(viewMomentum, d.momentum)
		if err := d.addGradients(weights); err != nil {
			return nil, err
		}
		length := d.ball.radius * (first + (last-first)*float64(step)/float64(max(1, steps-1)))
		if d.ball.norm == Linf {
			for i, m := range d.momentum {
				if m != 0 {
					d.delta[i] -= math.Copysign(length, m)
				}
			}
		} else if size := L2.of(d.momentum); size > 0 {
			floats.AddScaled(d.delta, -2*length/size, d.momentum)
		}
		d.ball.project(d.delta)
	}
	return d.delta, nil
}

// succeeded shifts the trust towards the weights of the last descent, as BASES does (Cai et al. 2022).
func (d *descent) succeeded() {
	for n, tried := range d.tried {
		d.trust[n] = math.Sqrt(d.trust[n] * tried)
	}
}

// addGradients adds each network's gradient at a new view to the momentum, scaled to its weight.
func (d *descent) addGradients(weights []float64) error {
	for n, network := range d.surrogates {
		d.drawView()
		slopes, err := d.inputGradients(network, weights, d.view)
		if err != nil {
			return err
		}
		clear(d.gradient)
		for plane := 0; plane < len(slopes); plane += len(d.sources) {
			for at, source := range d.sources {
				d.gradient[plane+source] += float64(slopes[plane+at])
			}
		}
		if size := L2.of(d.smoothing.apply(d.gradient)); size > 0 && !math.IsInf(size, 0) {
			floats.AddScaled(d.momentum, d.tried[n]/size, d.gradient)
		}
	}
	return nil
}

func (d *descent) drawView() {
	columns := d.drawAxis(d.shape.Width)
	d.sources = d.sources[:0]
	for _, row := range d.drawAxis(d.shape.Height) {
		for _, column := range columns {
			d.sources = append(d.sources, row*d.shape.Width+column)
		}
	}
	noise := viewNoise * d.ball.extent() / 0.75 / math.Sqrt(float64(len(d.view)))
	for plane := 0; plane < len(d.view); plane += len(d.sources) {
		for at, source := range d.sources {
			level := d.ball.original[plane+source] + d.delta[plane+source] + noise*(2*d.rng.Float64()-1)
			d.view[plane+at] = float32(min(max(level/white, 0), 1))
		}
	}
}

// drawAxis stretches and moves one axis at random. Beyond the edges, the nearest pixel repeats.
func (d *descent) drawAxis(length int) []int {
	scale := 1 + viewZoom*(2*d.rng.Float64()-1)
	offset := (1-scale)*float64(length)/2 + viewZoom*float64(length)*(d.rng.Float64()-0.5)
	sources := make([]int, length)
	for i := range sources {
		sources[i] = min(max(int(offset+scale*(float64(i)+0.5)), 0), length-1)
	}
	return sources
}
