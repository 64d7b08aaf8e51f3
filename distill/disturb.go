package distill

import (
	"math/rand/v2"

	"github.com/bfml/bfml/datasets"
)

// The Wide student guides attacks, so it must follow its teacher on perturbed images,
// about which answers on clean ones say little.
const (
	// maxDisturbance is the most that a pixel of a query changes.
	maxDisturbance = 0.4
	// trainingNoise is the half-width of fresh noise on every example. It keeps the student's gradient smooth.
	trainingNoise = 0.2
)

// disturb copies images with squares of random sign added, of a random size and strength for each
// image. The first stays as it is, since it also identifies a program.
func disturb(images *datasets.Images, seed uint64) (*datasets.Images, error) {
	rng, shape := rand.New(rand.NewPCG(seed, 3)), images.Shape
	pixels := images.AppendPixels(make([]float32, 0, images.Len()*shape.Size()), 0)
	for index := 1; index < images.Len(); index++ {
		pixels = images.AppendPixels(pixels, index)
		side := 1 + rng.IntN(1+min(shape.Height, shape.Width)/6)
		addSquares(pixels[index*shape.Size():], shape, side, maxDisturbance*rng.Float32(), rng)
	}
	return datasets.NewImages(shape, pixels, nil)
}

func addSquares(image []float32, shape datasets.ImageShape, side int, strength float32, rng *rand.Rand) {
	top, left := rng.IntN(side), rng.IntN(side)
	down, across := shape.Height/side+2, shape.Width/side+2
	changes := make([]float32, shape.Channels*down*across)
	for i := range changes {
		changes[i] = strength * float32(2*rng.IntN(2)-1)
	}
	for i, pixel := range image {
		channel, row, column := i/(shape.Height*shape.Width), i/shape.Width%shape.Height, i%shape.Width
		change := changes[(channel*down+(top+row)/side)*across+(left+column)/side]
		image[i] = min(max(pixel+change, 0), 1)
	}
}

func addTrainingNoise(pixels []float32, rng *rand.Rand) {
	for i := range pixels {
		pixels[i] += trainingNoise * (2*rng.Float32() - 1)
	}
}
