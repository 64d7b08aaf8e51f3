package optim_test

import (
	"math"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/testkit/testenv"
	"github.com/bfml/bfml/optim"
)

type curve func(b []float64, x float64) float64

func nistCurves() map[string]curve {
	exp, pow := math.Exp, math.Pow
	rational := func(b []float64, x float64) float64 {
		above, below, degree := b[0], 1.0, len(b)/2
		for k := 1; k <= degree; k++ {
			above, below = above+b[k]*pow(x, float64(k)), below+b[degree+k]*pow(x, float64(k))
		}
		return above / below
	}
	wave := func(a, b, turns float64) float64 { return a*math.Cos(2*math.Pi*turns) + b*math.Sin(2*math.Pi*turns) }
	curves := map[string]curve{}
	for names, c := range map[string]curve{
		"Bennett5":          func(b []float64, x float64) float64 { return b[0] * pow(b[1]+x, -1/b[2]) },
		"BoxBOD Misra1a":    func(b []float64, x float64) float64 { return b[0] * (1 - exp(-b[1]*x)) },
		"Chwirut1 Chwirut2": func(b []float64, x float64) float64 { return exp(-b[0]*x) / (b[1] + b[2]*x) },
		"DanWood":           func(b []float64, x float64) float64 { return b[0] * pow(x, b[1]) },
		"ENSO": func(b []float64, x float64) float64 {
			return b[0] + wave(b[1], b[2], x/12) + wave(b[4], b[5], x/b[3]) + wave(b[7], b[8], x/b[6])
		},
		"Eckerle4": func(b []float64, x float64) float64 { return b[0] / b[1] * exp(-0.5*pow((x-b[2])/b[1], 2)) },
		"Gauss1 Gauss2 Gauss3": func(b []float64, x float64) float64 {
			return b[0]*exp(-b[1]*x) + b[2]*exp(-pow((x-b[3])/b[4], 2)) + b[5]*exp(-pow((x-b[6])/b[7], 2))
		},
		"Hahn1 Kirby2 Thurber": rational,
		"Lanczos1 Lanczos2 Lanczos3": func(b []float64, x float64) float64 {
			return b[0]*exp(-b[1]*x) + b[2]*exp(-b[3]*x) + b[4]*exp(-b[5]*x)
		},
		"MGH09":    func(b []float64, x float64) float64 { return b[0] * (x*x + x*b[1]) / (x*x + x*b[2] + b[3]) },
		"MGH10":    func(b []float64, x float64) float64 { return b[0] * exp(b[1]/(x+b[2])) },
		"MGH17":    func(b []float64, x float64) float64 { return b[0] + b[1]*exp(-x*b[3]) + b[2]*exp(-x*b[4]) },
		"Misra1b":  func(b []float64, x float64) float64 { return b[0] * (1 - pow(1+b[1]*x/2, -2)) },
		"Misra1c":  func(b []float64, x float64) float64 { return b[0] * (1 - pow(1+2*b[1]*x, -0.5)) },
		"Misra1d":  func(b []float64, x float64) float64 { return b[0] * b[1] * x / (1 + b[1]*x) },
		"Nelson":   func(b []float64, x float64) float64 { return b[1] * exp(-b[2]*x) }, // completed by the test
		"Rat42":    func(b []float64, x float64) float64 { return b[0] / (1 + exp(b[1]-b[2]*x)) },
		"Rat43":    func(b []float64, x float64) float64 { return b[0] / pow(1+exp(b[1]-b[2]*x), 1/b[3]) },
		"Roszman1": func(b []float64, x float64) float64 { return b[0] - b[1]*x - math.Atan(b[2]/(x-b[3]))/math.Pi },
	} {
		for name := range strings.FieldsSeq(names) {
			curves[name] = c
		}
	}
	return curves
}

// readNIST returns a row for each parameter (two starts, the certified value and its standard error), and the data.
func readNIST(t *testing.T, name string) (parameters, data [][]float64) {
	text, err := os.ReadFile(testenv.DataPath(t, "nist/"+name+".dat"))
	if err != nil {
		t.Fatal(err)
	}
	for i, line := range strings.Split(string(text), "\n") {
		var row []float64
		for word := range strings.FieldsSeq(line) {
			if v, err := strconv.ParseFloat(word, 64); err == nil {
				row = append(row, v)
			}
		}
		if i >= 60 && row != nil {
			data = append(data, row)
		} else if i >= 40 && len(row) == 4 {
			parameters = append(parameters, row)
		}
	}
	return parameters, data
}

func TestCertifiedFits(t *testing.T) {
	for name, f := range nistCurves() {
		for start := range 2 {
			t.Run(name+"/"+strconv.Itoa(start+1), func(t *testing.T) {
				parameters, data := readNIST(t, name)
				p := optim.Problem{Outputs: optim.Outputs{Combine: optim.Squares}}
				for _, row := range parameters {
					p.X0 = append(p.X0, row[start])
				}
				p.HF = optim.VectorFunc(func(b []float64) (residuals []float64) {
					for _, row := range data {
						if name == "Nelson" {
							residuals = append(residuals, b[0]-row[1]*f(b, row[2])-math.Log(row[0]))
						} else {
							residuals = append(residuals, f(b, row[1])-row[0])
						}
					}
					return residuals
				})
				r, err := optim.Minimize(t.Context(), p, optim.Settings{Method: optim.Trust, Budget: 3000})
				t.Logf("%d evaluations", r.HFEvals)
				if err != nil || r.Stop != optim.StopConverged || r.Fit.Undetermined != nil {
					t.Fatalf("stopped as %s at %v with %v, undetermined %v: %v", r.Stop, r.X, r.Value, r.Fit.Undetermined, err)
				}
				for j, row := range parameters {
					if !(math.Abs(r.X[j]/row[2]-1) < 1e-4 && math.Abs(r.Fit.StandardErrors[j]/row[3]-1) < 1e-2) {
						t.Errorf("b%d is %v ± %v, not %v ± %v", j+1, r.X[j], r.Fit.StandardErrors[j], row[2], row[3])
					}
				}
			})
		}
	}
}
