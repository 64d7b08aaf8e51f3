package pointfile

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio/npy"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func readContent(t *testing.T, content string) (Vector, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "point")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path)
}

func npyOf[T []float32 | []int64 | []int32 | []uint8 | *mat.Dense](t *testing.T, array T) string {
	t.Helper()
	var content bytes.Buffer
	if err := npy.Write(&content, array); err != nil {
		t.Fatal(err)
	}
	return content.String()
}

func TestFilesAsPeopleWriteThem(t *testing.T) {
	want := []float64{1.5, -2, 300}
	for _, content := range []string{
		"1.5\n-2\n300\n", "1.5 -2 300", "1.5,-2,300\r\n", "1.5, -2, 3e2,\n", "1.5\t-2\t300\n", "\ufeff1.5D0\r\n\r\n-2\r\n3.0D+02",
		"# start\n1.5 # width\n-2\n300\n", "[1.5, -2, 300]", "[\n 1.5,\n -2,\n 300\n]\n", "[ 1.5 -2.\n 300. ]",
		"x\n1.5\n-2\n300\n", "a,b,c\n1.5,-2,300\n", "1,5;-2;300\n", "x\n1,5\n-2\n300\n", `"1.5","-2","300"`,
		"name,value\nwidth,1.5\ntwist,-2\nload,300\n", "width;1,5\ntwist;-2\nload;300\n",
		",0\n0,1.5\n1,-2\n2,300\n", "\"\",\"x\"\n\"1\",1.5\n\"2\",-2\n\"3\",300\n", ",a,b,c\n0,1.5,-2,300\n",
		"\xff\xfe1\x00.\x005\x00 \x00-\x002\x00 \x003\x000\x000\x00",
		npyOf(t, []float32{1.5, -2, 300}), npyOf(t, mat.NewDense(3, 1, want)), npyOf(t, mat.NewDense(1, 3, want)),
	} {
		if got, err := readContent(t, content); err != nil || !slices.Equal(got.Values, want) || got.Uniform {
			t.Errorf("%q gave %v, %v", content, got, err)
		}
	}
}

func TestWholeNumbersAndInfinitiesStayExact(t *testing.T) {
	inf := math.Inf(1)
	for content, want := range map[string][]float64{
		npyOf(t, []int64{-123456789012}): {-123456789012}, npyOf(t, []int32{-123456789}): {-123456789}, npyOf(t, []uint8{200}): {200},
		"-inf -inf 0": {-inf, -inf, 0}, "upper\nInf\n1\ninf\n": {inf, 1, inf}, "a,b\n-inf,1\n": {-inf, 1},
	} {
		if got, err := readContent(t, content); err != nil || !slices.Equal(got.Values, want) {
			t.Errorf("%q gave %v, %v", content, got, err)
		}
	}
}

func TestDoubtfulFilesAreRefused(t *testing.T) {
	for content, cause := range map[string]string{
		"": "empty", "1\nnan\n3\n": "value 2", "1\n2x\n3\n": "line 2", "1.O\n2\n3\n": "line 1", "1,,3\n": `""`,
		"1\n#DIV/0!\n3\n": `line 2: "#DIV/0!"`, "#N/A\r\n2\r\n3\r\n": `line 1: "#N/A"`, "1 2 #REF!": "#REF!",
		"1 2\n3 4\n": "2 rows of 2", "0,5\n1,5\n": "decimal marks", "x;y\n1,234;2\n": "two ways", "cat\ndog\n": "not a number", "about 1,2,3": "not a number",
		npyOf(t, mat.NewDense(2, 2, nil)): "shape [2 2]", npyOf(t, []int64{1, 2})[:70]: "cut off",
	} {
		if got, err := readContent(t, content); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %v, %v; want an error with %q", content, got.Values, err, cause)
		}
	}
}

func TestTypedValues(t *testing.T) {
	if got, err := Read("-0.5"); err != nil || !got.Uniform || got.Values[0] != -0.5 {
		t.Errorf("one number gave %v, %v", got, err)
	}
	if got, err := Read("1,-inf"); err != nil || got.Uniform || !slices.Equal(got.Values, []float64{1, math.Inf(-1)}) {
		t.Errorf("a list gave %v, %v", got, err)
	}
	for _, given := range []string{"", "nan", "1,,2", "missing.csv", t.TempDir()} {
		if got, err := Read(given); err == nil {
			t.Errorf("%q gave %v", given, got)
		}
	}
}

func TestWrittenPointsReadBackExactly(t *testing.T) {
	path := filepath.Join(t.TempDir(), "point")
	property.Check(t, func(t *rapid.T) {
		point := rapid.SliceOfN(rapid.Float64(), 1, 10).Draw(t, "point")
		write := rapid.SampledFrom([]func(string, []float64) error{WriteText, WriteNPY}).Draw(t, "format")
		if err := write(path, point); err != nil {
			t.Fatal(err)
		}
		if got, err := Read(path); err != nil || !slices.Equal(got.Values, point) {
			t.Fatalf("%v came back as %v, %v", point, got.Values, err)
		}
	})
}
