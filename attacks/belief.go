package attacks

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/gp"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"gonum.org/v1/gonum/floats"
)

// The prior of a belief. Lengths are in units of the ball's extent.
const (
	maternReach = 8.0 // length over which the gradient changes
	missedSlope = 1.5 // size of the gradient that the surrogate misses, in leads of the top logit per length
	mixVariance = 0.1 // of the weight that each of the surrogate's logits has in what it misses
)

// texture is what a belief expects of a gradient's entries.
type texture struct {
	smoothness   float64 // deviation of the blur that relates nearby pixels, in pixels
	roughness    float64 // share of the variance that is independent from entry to entry
	greyness     float64 // correlation of the channels, in the rest
	maxKnown     int     // answers to remember
	squaresFirst int     // queries that go to Square Attack's steps, before a belief without a surrogate knows enough to propose any
}

// A colour image has more to learn about, so it takes more answers.
var (
	greyTexture   = texture{smoothness: 0.84, roughness: 0.3, maxKnown: 256}
	colourTexture = texture{smoothness: 1, roughness: 0.2, greyness: 0.6, maxKnown: 1024, squaresFirst: 30}
)

func textureOf(shape raster.ImageShape) texture {
	if shape.Channels > 1 {
		return colourTexture
	}
	return greyTexture
}

// capacity is how many answers are remembered. Large images get fewer, so that a run stays within about 100 MiB.
func (t texture) capacity(shape raster.ImageShape) int {
	const maxValues, minKnown = 1 << 22, 16
	return min(t.maxKnown, max(minKnown, maxValues/shape.Size()))
}

// belief is a Gaussian process for the classifier's logits near one image, fitted to the attack's
// own answers. Its mean is the surrogate. What the surrogate misses is the sum of a constant,
// a linear mix of the surrogate's logits, and a Matérn 3/2 process on mostly blurred pixels.
type belief struct {
	texture
	blur  blur
	reach float64       // the Matérn length scale, in levels
	slope float64       // deviation of one entry of the missed gradient, per level
	known []observation // its capacity is how many are remembered
	lower gp.Factor     // of the covariance of known

	drawn guess
	// here is where a gradient was last taken. A search stays there until a step succeeds, so its decays are kept.
	here                     place
	hereDecays, newestDecays []float64 // exp(−separation) from each of the first known answers
	tilted, slopes, grey     []float64
	projection               projection
}

type observation struct {
	place
	logits      []float64
	surrogate   []float64 // centred, so that logits and log-probabilities compare; nil without a surrogate
	covariances []float64 // with each known answer up to itself
}

// place is a perturbation with what it takes to measure distances from it.
type place struct {
	delta  []float64
	spread []float64 // delta times the covariance of a gradient's entries
	square float64   // delta · spread
}

func newBelief(shape raster.ImageShape, t texture, cleanLogits []float64, extent float64) *belief {
	lead := slices.Max(cleanLogits) - floats.Sum(cleanLogits)/float64(len(cleanLogits))
	capacity := t.capacity(shape)
	return &belief{
		texture: t,
		blur:    newBlur(shape, t.smoothness, 2),
		reach:   maternReach * extent,
		slope:   missedSlope * max(lead, 1e-3) / extent / math.Sqrt(float64(shape.Size())),
		known:   make([]observation, 0, capacity),
		lower:   make(gp.Factor, capacity),
	}
}

// correlate turns white noise into the smooth part of a gradient, in place.
func (b *belief) correlate(image []float64) []float64 {
	if b.blur.apply(image); b.greyness == 0 {
		return image
	}
	// The square root of the channels' correlation matrix adds a share of their sum to each.
	channels := b.blur.shape.Channels
	own, area := math.Sqrt(1-b.greyness), len(image)/channels
	shared := (math.Sqrt(1+float64(channels-1)*b.greyness) - own) / float64(channels)
	b.grey = zeroed(b.grey, area)
	for plane := range slices.Chunk(image, area) {
		kernels.Axpy(shared, plane, b.grey)
	}
	for plane := range slices.Chunk(image, area) {
		floats.AddScaledTo(plane, b.grey, own, plane)
	}
	return image
}

// locate moves p to delta.
func (b *belief) locate(p *place, delta []float64) {
	p.delta, p.spread = copied(p.delta, delta), b.correlate(b.correlate(copied(p.spread, delta)))
	floats.Scale(1-b.roughness, p.spread)
	kernels.Axpy(b.roughness, delta, p.spread)
	p.square = kernels.Dot(delta, p.spread)
}

// randomGradient draws from the prior of a gradient whose entries have the given deviation, in the memory of buffer.
func (b *belief) randomGradient(buffer []float64, deviation float64, rng *rand.Rand) []float64 {
	noise := zeroed(buffer, b.blur.shape.Size())
	for i := range noise {
		noise[i] = rng.NormFloat64()
	}
	gradient := b.correlate(noise)
	smooth, rough := deviation*math.Sqrt(1-b.roughness), deviation*math.Sqrt(b.roughness)
	for i, g := range gradient {
		gradient[i] = smooth*g + rough*rng.NormFloat64()
	}
	return gradient
}

// separation is the argument of the Matérn kernel, given p.delta · q.spread.
func (b *belief) separation(p, q *place, product float64) float64 {
	return math.Sqrt(3*max(0, p.square+q.square-2*product)) / b.reach
}

// A projection takes the inner products of a vector with one vector of each known answer, half on each of two threads.
type projection struct {
	known            []observation
	pick             func(*observation) []float64
	vector, products []float64
}

func (p *projection) Run(half int) {
	for i := half * len(p.known) / 2; i < (half+1)*len(p.known)/2; i++ {
		p.products[i] = kernels.Dot(p.vector, p.pick(&p.known[i]))
	}
}

func (b *belief) project(buffer, vector []float64, pick func(*observation) []float64) []float64 {
	b.projection = projection{b.known, pick, vector, zeroed(buffer, len(b.known))}
	kernels.Parallel(2, &b.projection)
	return b.projection.products
}

func (b *belief) variance() float64 { return b.slope * b.slope * b.reach * b.reach / 3 }

// relate works out the covariances of the newest observation.
func (b *belief) relate(newest *observation) {
	newest.covariances = slices.Grow(newest.covariances[:0], cap(b.known))
	b.newestDecays = b.project(b.newestDecays, newest.delta, func(o *observation) []float64 { return o.spread })
	for i := range b.known {
		o := &b.known[i]
		r := b.separation(&newest.place, &o.place, b.newestDecays[i])
		decay := math.Exp(-r)
		b.newestDecays[i] = decay
		newest.covariances = append(newest.covariances, b.variance()*(1+(1+r)*decay)+mixVariance*kernels.Dot(newest.surrogate, o.surrogate))
	}
}

// learn adds an answer, with the surrogate's logits there. A full belief first forgets its older half.
func (b *belief) learn(a answer, surrogate []float64) {
	if older := len(b.known) / 2; len(b.known) == cap(b.known) {
		b.known = b.known[:len(b.known)-older]
		// Swapping leaves the forgotten ones' memory past the end, for the answers to come.
		all := b.known[:cap(b.known)]
		for i := range b.known {
			all[i], all[i+older] = all[i+older], all[i]
			all[i].covariances = slices.Delete(all[i].covariances, 0, older)
			b.factor(i)
		}
		b.hereDecays = b.hereDecays[:0]
	}
	newest := len(b.known)
	b.known = b.known[:newest+1]
	o := &b.known[newest]
	b.locate(&o.place, a.delta)
	o.logits, o.surrogate = copied(o.logits, a.logits), copied(o.surrogate, surrogate)
	floats.AddConst(-floats.Sum(surrogate)/float64(len(surrogate)), o.surrogate)
	b.relate(o)
	b.factor(newest)
}

// factor works out the Cholesky row of the n-th observation.
func (b *belief) factor(n int) {
	// A little noise keeps a repeated query, or scores printed to few digits, from breaking the factor.
	const noise = 1e-5
	covariances := b.known[n].covariances
	b.lower.SetRow(covariances, noise*covariances[n]/2)
}

// guess is one function drawn from a belief: a mix of the surrogate's logits, a random linear
// term, and a kernel term at each known answer that makes the sum agree with it.
type guess struct {
	belief             *belief
	mix, tilt, kernels []float64
}

// draw guesses the sum of the logits times weights. With boldness 0 that is the
// belief's mean; at 1 it strays as far as the answers leave room for.
func (b *belief) draw(weights []float64, boldness float64, rng *rand.Rand) guess {
	missed := zeroed(b.drawn.kernels, len(b.known))
	for i := range b.known {
		o := &b.known[i]
		if missed[i] = kernels.Dot(weights, o.logits); o.surrogate != nil {
			missed[i] -= kernels.Dot(weights, o.surrogate)
		}
	}
	b.lower.SolveLower(missed)
	// How much the answers surprised the belief corrects its first estimate of the slope.
	surprise := math.Sqrt((1 + kernels.Dot(missed[1:], missed[1:])) / float64(len(missed)))
	g := guess{belief: b, mix: copied(b.drawn.mix, weights), tilt: b.randomGradient(b.drawn.tilt, boldness*surprise*b.slope, rng), kernels: missed}
	tilted := b.project(b.tilted, g.tilt, func(o *observation) []float64 { return o.delta })
	b.drawn, b.tilted = g, tilted
	floats.AddConst(-tilted[len(tilted)-1], tilted)
	b.lower.SolveLower(tilted)
	floats.Sub(g.kernels, tilted)
	b.lower.SolveUpper(g.kernels)
	for i := range b.known {
		o := &b.known[i]
		if o.surrogate != nil {
			kernels.Axpy(mixVariance*g.kernels[i], o.surrogate, g.mix)
		}
	}
	return g
}

// gradient is that of the guess at delta, without the surrogate's term.
func (g guess) gradient(delta []float64) []float64 {
	b := g.belief
	b.moveHere(delta)
	b.slopes = copied(b.slopes, g.tilt)
	gradient, total := b.slopes, 0.0
	for i, decay := range b.hereDecays {
		weight := g.kernels[i] * b.slope * b.slope * decay
		kernels.Axpy(weight, b.known[i].spread, gradient)
		total += weight
	}
	kernels.Axpy(-total, b.here.spread, gradient)
	return gradient
}

// moveHere brings here and its decays up to date.
func (b *belief) moveHere(delta []float64) {
	switch newest := &b.known[len(b.known)-1]; {
	case slices.Equal(delta, b.here.delta):
	case slices.Equal(delta, newest.delta):
		b.here = place{copied(b.here.delta, delta), copied(b.here.spread, newest.spread), newest.square}
		b.hereDecays = copied(b.hereDecays, b.newestDecays)
	default:
		b.locate(&b.here, delta)
		b.hereDecays = b.hereDecays[:0]
	}
	for i := len(b.hereDecays); i < len(b.known); i++ {
		known := &b.known[i].place
		b.hereDecays = append(b.hereDecays, math.Exp(-b.separation(&b.here, known, kernels.Dot(delta, known.spread))))
	}
}
