package uncertainty

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// correctedTwin is HF(origin) + gain·(LF − LF(origin)) + a cubic polynomial that makes it agree with every run of HF.
type correctedTwin struct {
	*frame
	lf                 model
	hfOrigin, lfOrigin []float64
	sigma              []float64

	// sites are where HF ran, whitened, and the changes are from the origin to there.
	sites, hfChanges, lfChanges [][]float64
	gain                        float64
	// weights has a row of outputs for each site.
	weights mat.Dense
}

// newCorrectedTwin returns nil if the LF fails at the origin.
func newCorrectedTwin(f *frame, lf model, hfOrigin, sigma []float64) *correctedTwin {
	lfOrigin := lf([][]float64{f.origin})[0]
	if lfOrigin == nil {
		return nil
	}
	return &correctedTwin{frame: f, lf: lf, hfOrigin: hfOrigin, lfOrigin: lfOrigin, sigma: sigma, gain: 1}
}

// kernel prefers to explain a difference by slopes, then by curvature, and only then by cubic terms.
func kernel(a, b []float64) float64 {
	product := floats.Dot(a, b)
	return product * (100 + product*(1+product/10))
}

// learn takes in HF's outputs at the points. The gain is the one that leaves the polynomial least to explain.
func (t *correctedTwin) learn(points, hf [][]float64) {
	const ridge = 1e-4 // keeps sites that nearly coincide from magnifying noise
	for i, lf := range t.lf(points) {
		if hf[i] != nil && lf != nil {
			t.sites = append(t.sites, t.whitened(points[i]))
			t.hfChanges, t.lfChanges = append(t.hfChanges, minus(hf[i], t.hfOrigin)), append(t.lfChanges, minus(lf, t.lfOrigin))
		}
	}
	if t.sites == nil {
		return
	}
	gram := mat.NewSymDense(len(t.sites), nil)
	for i, a := range t.sites {
		for k, b := range t.sites[:i] {
			gram.SetSym(i, k, kernel(a, b))
		}
		gram.SetSym(i, i, kernel(a, a)*(1+1e-10)+ridge)
	}
	var factor mat.Cholesky
	var forHF, forLF mat.Dense
	t.weights.Reset()
	if !factor.Factorize(gram) || factor.SolveTo(&forHF, asMatrix(t.hfChanges)) != nil || factor.SolveTo(&forLF, asMatrix(t.lfChanges)) != nil {
		return
	}
	var agreement, size float64
	for k, changes := range t.lfChanges {
		for i, change := range changes {
			if t.sigma != nil {
				change /= t.sigma[i] * t.sigma[i]
			}
			agreement, size = agreement+change*forHF.At(k, i), size+change*forLF.At(k, i)
		}
	}
	if size > 0 {
		t.gain = agreement / size
	}
	forLF.Scale(t.gain, &forLF)
	t.weights.Sub(&forHF, &forLF)
}

func (t *correctedTwin) outputs(points [][]float64) [][]float64 {
	all := t.lf(points)
	sites, _ := t.weights.Dims()
	for i, outputs := range all {
		if outputs == nil {
			continue
		}
		floats.AddScaledTo(outputs, t.hfOrigin, t.gain, minus(outputs, t.lfOrigin))
		z := t.whitened(points[i])
		for k, site := range t.sites[:sites] {
			floats.AddScaled(outputs, kernel(z, site), t.weights.RawRowView(k))
		}
	}
	return all
}

func asMatrix(rows [][]float64) *mat.Dense {
	m := mat.NewDense(len(rows), len(rows[0]), nil)
	for i, row := range rows {
		m.SetRow(i, row)
	}
	return m
}
