package pointfile

import (
	"bytes"
	"fmt"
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
		"": "empty", "1\nnan\n3\n": "value 2", "1\n2x\n3\n": "line 2", "1.O\n2\n3\n": "line 1", "1,,3\n": "no value",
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

var pointLayouts = map[string]string{
	"width = 0.5\ntwist: 1 # degrees\nwing load 2\n":         `[0.5 1 2] ["width" "twist" "wing load"]`,
	"name value\nx1 0,5\nx2 -inf\n":                          `[0.5 -Inf] ["x1" "x2"]`,
	"width\t0.5\ntwist\t1\n":                                 `[0.5 1] ["width" "twist"]`,
	"name,value,unit\nwidth,0.5,mm\n":                        `[0.5] ["width"]`,
	"name,value\nwidth,0.5\nTotal,0.5\n":                     `[0.5] ["width"]`,
	"index,a\n0.0,0.5\n":                                     `[0.5] ["a"]`,
	"width,0.5\n":                                            `[0.5] ["width"]`,
	"sigma,1\nshape,2\nmean,7\n":                             `[1 2 7] ["sigma" "shape" "mean"]`,
	"a,1\nb,2.5\n,3.5\n":                                     `[1 2.5] ["a" "b"]`,
	"a,b,Sum\n1,2.5,3.5\n":                                   `[1 2.5] ["a" "b"]`,
	"Unnamed: 0,a,b\n0,1,2.5\n":                              `[1 2.5] ["a" "b"]`,
	"index,depth\n1.5,2\n":                                   `[1.5 2] ["index" "depth"]`,
	"No.,name,value,unit\n1,a,5,mm\n2,b,7,kg\n":              `[5 7] ["a" "b"]`,
	"id,value\n10,5\n20,7\n":                                 `[5 7] []`,
	"0,1,2\n0.5,1.5,2\n":                                     `[0.5 1.5 2] []`,
	`{"x0": [0.5, 1]}`:                                       `[0.5 1] []`,
	`{"b": 1.234, "a": -Infinity}`:                           `[1.234 -Inf] ["b" "a"]`,
	`{"params": {"b": 0.5, "a": 1}}`:                         `[0.5 1] ["b" "a"]`,
	`[{"name": "b", "value": 1}, {"name": "a", "value": 2}]`: `[1 2] ["b" "a"]`,
	`{"b": null, "a": 1}`:                                    "line 1 has no value",
	"[1, null, 2]":                                           "value 2 is missing",
	"a,1\nb,\nc,3\n":                                         "line 2 has no value",
	"a,1\nb,2\nc,\nd,\n":                                     "line 3 has no value",
	"a,1\nb,2\nc\n":                                          "line 3",
	"a,NA\nb,2\nc,3\n":                                       "line 1",
	"a 1\nb\nc 3\n":                                          "line 2 has no value",
	"a,b,c\n1,2,\n":                                          "line 2 has no value",
	"upper\n1\n\n3\n":                                        "line 3 has no value",
	"upper\n1\n3\n\"\"\n":                                    "line 4 has no value",
}

func summarize(v Vector, err error) string {
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("%v %q %s", v.Values, v.Names, v.Notes)
}

func TestNamesTotalsAndBlanks(t *testing.T) {
	for content, want := range pointLayouts {
		if got := summarize(readContent(t, content)); !strings.Contains(got, want) {
			t.Errorf("%q: %s\nwant %s", content, got, want)
		}
	}
	for file, want := range map[string]string{
		"p-blank-first.csv": "line 1 has no value", "p-blank-last.csv": "line 4 has no value",
		"p-total.csv": `[0.5 -1.25 1200.75 3] ["wing width"`, "p-rownum.csv": `[0.5 1.5] ["a" "b"]`, "p-numhead.csv": "read 4 values",
		"p-name-space.txt": `[0.5 1 2] ["width" "twist" "load"]`, "p-object.json": `[0.5 1 2] ["width" "twist" "load"]`, "p-one.csv": `[0.5] ["width"]`,
	} {
		if got := summarize(Read(filepath.Join("testdata", file))); !strings.Contains(got, want) {
			t.Errorf("%s: %s\nwant %s", file, got, want)
		}
	}
}

func TestCommentsMaySayAnything(t *testing.T) {
	if got, err := readContent(t, "1 # n/a\n2 #n/a here\n# null\n"); err != nil || !slices.Equal(got.Values, []float64{1, 2}) {
		t.Errorf("%v, %v", got, err)
	}
}

func FuzzPoint(f *testing.F) {
	for content := range pointLayouts {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if v, err := parse(content); err == nil && (len(v.Values) == 0 || v.Names != nil && len(v.Names) != len(v.Values)) {
			t.Fatalf("%+v", v)
		}
	})
}
