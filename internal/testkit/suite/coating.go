package suite

import (
	"math"
	"math/rand/v2"
)

// Coating matches the reflectance of a stack of thin films, which has many wells. Its LF has
// a sixth of the wavelengths and ignores dispersion, so its wells lie elsewhere.
func Coating(layers int) Entry { return Entry{"coating", layers, coating} }

func coating(rng *rand.Rand, layers int) Case {
	const glass, wavelengths = 1.52, 48
	// Thicknesses and wavelengths are in micrometres.
	reflectance := func(thicknesses []float64, wavelength, dispersion float64) float64 {
		b, c := complex(1, 0), complex(glass, 0)
		for i, thickness := range thicknesses {
			index := []float64{2.2, 1.38}[i%2] * (1 + dispersion/(wavelength*wavelength))
			sin, cos := math.Sincos(2 * math.Pi * index * thickness / wavelength)
			b, c = complex(cos, 0)*b+complex(0, sin/index)*c, complex(0, sin*index)*b+complex(cos, 0)*c
		}
		r := (b - c) / (b + c)
		return real(r)*real(r) + imag(r)*imag(r)
	}
	design, start := make([]float64, layers), make([]float64, layers)
	for i := range design {
		design[i] = 0.05 + 0.1*rng.Float64()
		start[i] = design[i] + 0.01*rng.NormFloat64()
	}
	wanted := make([]float64, wavelengths)
	wavelength := func(k int) float64 { return 0.4 + 0.3*float64(k)/wavelengths }
	for k := range wanted {
		wanted[k] = reflectance(design, wavelength(k), 0.01)
	}
	misfit := func(stride int, dispersion float64) func([]float64) float64 {
		return func(x []float64) (sum float64) {
			for k := 0; k < wavelengths; k += stride {
				miss := reflectance(x, wavelength(k), dispersion) - wanted[k]
				sum += float64(stride) * miss * miss
			}
			return sum
		}
	}
	return Case{HF: misfit(1, 0.01), LF: misfit(6, 0), LFCost: 0.05, X0: start, Lower: make([]float64, layers)}
}
