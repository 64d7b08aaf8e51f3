package reproduce

// The figures of Cheng, Doostan and Becker (TMLR 2025), as printed: means of 10 runs.

type paperRow struct {
	method string
	values []float64
}

// worstByCost has ℓ = 20 and c = 0.9.
var (
	worstCosts  = []float64{100, 1000, 10_000, 20_000, 30_000}
	worstByCost = []paperRow{
		{"gd", []float64{2.48, 2.48, 0.62, 0.43, 0.34}},
		{"cd", []float64{1.48, 1.48, 0.70, 0.49, 0.40}},
		{"nag", []float64{2.48, 2.48, 0.33, 0.16, 0.11}},
		{"fs-ssd", []float64{2.47, 2.45, 2.26, 2.08, 1.93}},
		{"spsa", []float64{1.93, 0.66, 0.20, 0.15, 0.12}},
		{"gs", []float64{2.47, 2.46, 2.36, 2.25, 2.15}},
		{"hf-ssd", []float64{1.99, 0.75, 0.40, 0.37, 0.20}},
		{"bf-ssd", []float64{2.00, 0.68, 0.17, 0.11, 0.09}},
		{"vr-ssd", []float64{2.47, 2.09, 0.62, 0.43, 0.35}},
		{"auto", nil},
	}
)

// worstBySubspace is at cost 20,000, for ℓ = 20, 50, 100 and 200.
var worstBySubspace = []paperRow{
	{"fs-ssd", []float64{2.0787, 1.6621, 1.2942, 0.9473}},
	{"hf-ssd", []float64{0.3696, 0.1482, 0.1574, 0.3696}},
	{"bf-ssd", []float64{0.1143, 0.1226, 0.1260, 0.1298}},
	{"vr-ssd", []float64{0.4309, 0.4281, 0.4238, 0.4226}},
}

// worstByShrink is at cost 5,000, for c = 0.8, 0.9 and 0.99, each with ℓ = 5, 10 and 20.
var worstByShrink = []paperRow{
	{"gd", []float64{0.9026, 0.9026, 0.9026, 0.9026, 0.9026, 0.9026, 0.9026, 0.9026, 0.9026}},
	{"cd", []float64{0.8984, 0.8984, 0.8984, 0.8984, 0.8984, 0.8984, 0.8984, 0.8984, 0.8984}},
	{"fs-ssd", []float64{2.4495, 2.4194, 2.3611, 2.4495, 2.4196, 2.3619, 2.4497, 2.4194, 2.3622}},
	{"spsa", []float64{0.7713, 0.7756, 0.7502, 0.6245, 0.4623, 0.5549, 0.6046, 0.6721, 0.7006}},
	{"gs", []float64{2.4598, 2.4442, 2.4129, 2.4597, 2.4447, 2.4144, 2.4596, 2.4445, 2.4150}},
	{"hf-ssd", []float64{0.3620, 0.2511, 0.2194, 0.8667, 0.5109, 0.3337, 3.4582, 1.7191, 1.0331}},
	{"bf-ssd", []float64{0.3177, 0.2947, 0.2932, 0.2686, 0.2526, 0.2497, 0.2316, 0.2104, 0.1984}},
	{"vr-ssd", []float64{0.9885, 0.9374, 0.9178, 0.9881, 0.9464, 0.9154, 0.9925, 0.9395, 0.9121}},
}

// krrByShrink is at cost 50,000, for c = 0.9, 0.95 and 0.99, each with ℓ = 10, 50 and 100.
var krrByShrink = []paperRow{
	{"fs-ssd", []float64{3500.91, 1015.82, 270.95, 3493.88, 1013.22, 270.36, 3503.99, 1010.92, 273.64}},
	{"hf-ssd", []float64{9.49, 4.01, 5.49, 18.39, 5.33, 6.15, 29.55, 6.95, 6.26}},
	{"vr-ssd", []float64{23.31, 20.87, 21.56, 23.20, 21.44, 21.02, 23.35, 20.90, 21.38}},
	{"bf-ssd", []float64{8.18, 6.13, 6.22, 2.94, 2.22, 2.28, 1.40, 0.75, 0.79}},
}

// attackFlips is 1 where the method flipped test image 8, and 18, within cost 7,000.
var attackFlips = []paperRow{
	{"gd", []float64{0, 0}}, {"cd", []float64{0, 0}}, {"spsa", []float64{1, 1}}, {"vr-ssd", []float64{0, 1}},
	{"hf-ssd", []float64{1, 1}}, {"bf-ssd", []float64{1, 1}}, {"auto", nil},
}

// The paper has only a figure for prompts.
var promptLosses = []paperRow{
	{"gd", nil}, {"cd", nil}, {"fs-ssd", nil}, {"spsa", nil}, {"gs", nil}, {"vr-ssd", nil}, {"hf-ssd", nil}, {"bf-ssd", nil}, {"auto", nil},
}
