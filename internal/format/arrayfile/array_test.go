package arrayfile

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio/npy"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func readBytes(content []byte) (*Array, error) {
	return read(bytes.NewReader(content), int64(len(content)))
}

func gzipped(content []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(content)
	w.Close()
	return packed.Bytes()
}

func npyFile(descr, order, shape, data string) []byte {
	text := fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': (%s), }\n", descr, order, shape)
	return []byte(npyMagic + "\x01\x00" + string([]byte{byte(len(text)), 0}) + text + data)
}

func allValues(a *Array) []float32 {
	values := make([]float32, a.Len())
	for i := range values {
		values[i] = a.At(i)
	}
	return values
}

var sampleFiles = []struct {
	content []byte
	dims    []int
	values  []float32
}{
	{[]byte("\x00\x00\x08\x02\x00\x00\x00\x01\x00\x00\x00\x03\x01\x02\xff"), []int{1, 3}, []float32{1, 2, 255}},
	{[]byte("\x00\x00\x0b\x01\x00\x00\x00\x02\xff\xfe\x01\x00"), []int{2}, []float32{-2, 256}},
	{[]byte("\x00\x00\x0d\x01\x00\x00\x00\x01\x3f\x00\x00\x00"), []int{1}, []float32{0.5}},
	{npyFile("|u1", "True", "2, 3", "\x01\x04\x02\x05\x03\x06"), []int{2, 3}, []float32{1, 2, 3, 4, 5, 6}},
	{npyFile(">i4", "False", "1L,", "\xff\xff\xff\xfd"), []int{1}, []float32{-3}},
	{npyFile("<f2", "False", "1,", "\x00\x3e"), []int{1}, []float32{1.5}},
}

func TestSamplesReadPlainOrGzippedAndNoCutOfThemDoes(t *testing.T) {
	for _, sample := range sampleFiles {
		for _, content := range [][]byte{sample.content, gzipped(sample.content)} {
			got, err := readBytes(content)
			if err != nil || !slices.Equal(got.Dims, sample.dims) || !slices.Equal(allValues(got), sample.values) {
				t.Errorf("%q: got %v, %v", sample.content, got, err)
			}
			for length := range content {
				if _, err := readBytes(content[:length]); err == nil {
					t.Errorf("%q was read, although cut from %d bytes", content[:length], len(content))
				}
			}
		}
	}
}

func TestReadsWhatNpyioWrites(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		rows, columns := rapid.IntRange(1, 9).Draw(t, "rows"), rapid.IntRange(1, 9).Draw(t, "columns")
		want := rapid.SliceOfN(rapid.Float32(), rows*columns, rows*columns).Draw(t, "values")
		matrix := mat.NewDense(rows, columns, nil)
		for i, v := range want {
			matrix.Set(i/columns, i%columns, float64(v))
		}
		var file bytes.Buffer
		if err := npy.Write(&file, matrix); err != nil {
			t.Fatal(err)
		}
		got, err := readBytes(file.Bytes())
		if err != nil || !slices.Equal(got.Dims, []int{rows, columns}) || !slices.Equal(got.Floats, want) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func TestBadFilesAreRefusedWithLittleMemory(t *testing.T) {
	hugeIDX := []byte("\x00\x00\x08\x02\x00\x00\xf0\x00\x00\x00\xf0\x00abc")
	for _, test := range []struct {
		content []byte
		cause   string
	}{
		{hugeIDX, "cut off"},
		{gzipped(hugeIDX), "cut off"},
		{npyFile("<f8", "False", "4611686018427387904, 4", ""), "over the limit"},
		{npyFile("<f4", "False", "0, 28", ""), "empty"},
		{npyFile("|O", "False", "1,", ""), "pickled"},
		{npyFile("|u1", "False", "1,", "ab"), "more data"},
		{[]byte(npyMagic + "\x02\x00\xff\xff\xff\xff"), "header claims"},
		{[]byte("label,pixel0\n"), "not an IDX"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := readBytes(test.content)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; err == nil || !strings.Contains(err.Error(), test.cause) || used > 4<<20 {
			t.Errorf("%q: got %v after %d bytes, want an error about %q", test.content, err, used, test.cause)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, sample := range sampleFiles {
		f.Add(sample.content)
		f.Add(gzipped(sample.content))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		array, err := readBytes(content)
		if err != nil {
			return
		}
		count := 1
		for _, dim := range array.Dims {
			count *= dim
		}
		if array.Len() != count {
			t.Errorf("%d values for shape %v", array.Len(), array.Dims)
		}
	})
}

func FuzzArray(f *testing.F) {
	for _, sample := range sampleFiles {
		f.Add(sample.content)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		array, err := readBytes(content)
		if err != nil {
			return
		}
		count := 1
		for _, dim := range array.Dims {
			count *= dim
		}
		if values, err := ParseVector(content); count != array.Len() || err == nil && len(values) != count {
			t.Fatalf("shape %v has %d values, and %d as a vector", array.Dims, array.Len(), len(values))
		}
	})
}
