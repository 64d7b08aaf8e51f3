package program

import (
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func TestParseNumberReadsWhatProgramsPrint(t *testing.T) {
	for text, want := range map[string]float64{
		"1.5": 1.5, "  +1.5E+02\r": 150, "1.5D+02": 150, "-1.5d-1": -0.15, "1.5Q0": 1.5, ".5": 0.5, "5.": 5,
		"0.25-100": 0.25e-100, "0.25+101": 0.25e101, "1.0e+002": 100, "\ufeff2": 2, "−3": -3, "0x1.8p1": 3,
		"[1] 2.5": 2.5, "np.float64(2.5)": 2.5, "[2.5]": 2.5, "[[ 2.5]]": 2.5,
		"Infinity": math.Inf(1), "-inf": math.Inf(-1), "1e999": math.Inf(1),
	} {
		if got, err := ParseNumber(text); err != nil || got != want {
			t.Errorf("ParseNumber(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"nan", "NaN", "-nan", "-nan(ind)", "1.#QNAN", "-1.#IND00", "NaNQ", "NA", "[1] NA", "None", "null", "********"} {
		if got, err := ParseNumber(text); err != nil || !math.IsNaN(got) {
			t.Errorf("ParseNumber(%q) = %v, %v; want NaN", text, got, err)
		}
	}
	for _, text := range []string{"", "done", "1 2", "1,5", "1,234", "step 3", "3 steps", "2024-101", "1.2.3", "12:30", "50%", "[1, 2]", "[1] 1 2", "1e"} {
		if got, err := ParseNumber(text); err == nil {
			t.Errorf("ParseNumber(%q) = %v; want an error", text, got)
		}
	}
}

func TestParseNumbers(t *testing.T) {
	for _, line := range []string{"1 -2.5 300", "[1, -2.5, 3e2]", "1\t-2.5D0\t3D2\r\n", "[1] 1 -2.5 300"} {
		if got, err := ParseNumbers(line); err != nil || !slices.Equal(got, []float64{1, -2.5, 300}) {
			t.Errorf("ParseNumbers(%q) = %v, %v", line, got, err)
		}
	}
	if _, err := ParseNumbers("1 cat"); err == nil || !strings.Contains(err.Error(), `"cat"`) {
		t.Errorf("error = %v; want it to name the word", err)
	}
}

func TestLinesKeepEveryBit(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		point := rapid.SliceOfN(rapid.Float64(), 1, 20).Draw(t, "point")
		got, err := ParseNumbers(string(FormatLine(point)))
		if err != nil || !slices.EqualFunc(got, point, func(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }) {
			t.Fatalf("%v came back as %v, %v", point, got, err)
		}
	})
}

func TestLinesSplitAtEveryKindOfEndAndSurviveAHugeOne(t *testing.T) {
	lines := make(chan string, 10)
	sendLines(iotest.HalfReader(strings.NewReader("a\r\n\n 10%\r20%\r"+strings.Repeat("1", maxLineBytes+5000)+"\nlast")), lines)
	var got []string
	for line := range lines {
		got = append(got, line)
	}
	if want := []string{"a", "10%", "20%", "(a line of more than 16 MiB)", "last"}; !slices.Equal(got, want) {
		t.Fatalf("lines = %.40q", got)
	}
}
