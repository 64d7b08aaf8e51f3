package journal

import (
	"bytes"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

var header = Header{Settings: map[string]string{"method": "gd"}, Budget: 10}

// copyOfFixture has the evaluations 0, 2 and 1, in that order.
func copyOfFixture(t *testing.T, edit func(string) string) string {
	t.Helper()
	text, err := os.ReadFile("testdata/v1.journal")
	path := filepath.Join(t.TempDir(), "run.journal")
	if err = errors.Join(err, os.WriteFile(path, []byte(edit(string(text))), 0o644)); err != nil {
		t.Fatal(err)
	}
	return path
}

func unchanged(text string) string { return text }

func mustOpen(t *testing.T, path string) *Journal {
	t.Helper()
	j, err := Open(path, header, true)
	if err != nil {
		t.Fatal(err)
	}
	return j
}

func TestFormatOneOpens(t *testing.T) {
	j := mustOpen(t, copyOfFixture(t, unchanged))
	defer j.Close()
	first, _ := j.Lookup(0, 0xa1)
	failed, _ := j.Lookup(1, 0xb2)
	scores, _ := j.Lookup(2, 0xc3)
	absent, _ := j.Lookup(3, 0)
	if !slices.Equal(first, []float64{2.5}) || !math.IsNaN(failed[0]) || !slices.Equal(scores, []float64{-1e-300, math.Inf(1)}) || absent != nil {
		t.Errorf("read %v, %v, %v, %v", first, failed, scores, absent)
	}
	if _, err := j.Lookup(0, 0xff); err == nil {
		t.Error("a value was returned for another point")
	}
}

func TestTornLastRecordIsDropped(t *testing.T) {
	for cut := 1; cut < 16; cut++ {
		path := copyOfFixture(t, func(text string) string { return text[:len(text)-cut] })
		j := mustOpen(t, path)
		torn, _ := j.Lookup(1, 0xb2)
		j.Append(1, 0xb2, 7)
		if err := j.Close(); err != nil || torn != nil {
			t.Fatalf("cut by %d: read %v, %v", cut, torn, err)
		}
		j = mustOpen(t, path)
		if got, _ := j.Lookup(1, 0xb2); !slices.Equal(got, []float64{7}) || len(j.stored) != 3 {
			t.Errorf("cut by %d: %v", cut, j.stored)
		}
		_ = j.Close()
	}
}

func TestRefusalsTouchNothing(t *testing.T) {
	for cause, edit := range map[string]*strings.Replacer{
		"line 2 is damaged":  strings.NewReplacer("2.5", "2.6"),
		"newer bfml":         strings.NewReplacer(`"bfml_journal":1`, `"bfml_journal":4`),
		"not a bfml journal": strings.NewReplacer("bfml_journal", "diary"),
		`method was "cd"`:    strings.NewReplacer(`"gd"`, `"cd"`),
		"smaller budget":     strings.NewReplacer(`"budget":10`, `"budget":11`),
	} {
		path := copyOfFixture(t, func(text string) string { return edit.Replace(text) + "3 torn" })
		before, _ := os.ReadFile(path)
		_, err := Open(path, header, true)
		if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), cause) || string(after) != string(before) {
			t.Errorf("wanted a refusal about %q, got %v", cause, err)
		}
	}
}

func TestSecondRunIsRefused(t *testing.T) {
	path := copyOfFixture(t, unchanged)
	defer mustOpen(t, path).Close()
	if _, err := Open(path, header, true); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("got %v", err)
	}
}

func TestRecordsKeepEveryBit(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var writer, reader lineCoder
		point := rapid.SliceOfN(rapid.Float64(), 1, 30).Draw(t, "point")
		for range 4 {
			point[rapid.IntRange(0, len(point)-1).Draw(t, "place")] = rapid.Float64().Draw(t, "coordinate")
			want := Record{
				Index: rapid.IntRange(0, 1<<29).Draw(t, "index"), Key: rapid.Uint64().Draw(t, "key"), Kind: Kind(rapid.IntRange(0, 2).Draw(t, "kind")),
				Values: rapid.SliceOfN(rapid.Float64(), 1, 9).Draw(t, "values"), Point: point, Unrecorded: rapid.IntRange(0, 3).Draw(t, "unrecorded"),
			}
			body, sealed := unseal(writer.append(nil, want))
			if got, ok := reader.decode(body); !sealed || !ok || !reflect.DeepEqual(got, want) || Key(got.Point) != Key(point) || Key(got.Values) != Key(want.Values) {
				t.Fatalf("read back %v", got)
			}
		}
	})
}

func TestProbesOfAGradientTakeLittleRoom(t *testing.T) {
	var coder lineCoder
	var lines []byte
	for i := range 1000 {
		point := slices.Repeat([]float64{math.Pi}, 1000)
		point[i]++
		lines = coder.append(lines, Record{Index: i, Key: Key(point), Values: []float64{math.E}, Point: point})
	}
	if len(lines) > 100_000 {
		t.Errorf("8 MB of points took %d bytes", len(lines))
	}
}

func TestFormatTwoOpens(t *testing.T) {
	text, err := os.ReadFile("testdata/v2.journal")
	if err != nil {
		t.Fatal(err)
	}
	j := mustOpen(t, copyOfFixture(t, func(string) string { return string(text) }))
	defer j.Close()
	var earlier []Record
	if err := j.Earlier(func(r Record) { r.Key = 0; earlier = append(earlier, r) }); err != nil {
		t.Fatal(err)
	}
	want := []Record{
		{Index: 0, Values: []float64{2.5}, Point: []float64{1, 2, 3, 4, 5, 6, 7}},
		{Index: 1, Kind: LF, Values: []float64{1, 2, 3, 4, 5}, Point: []float64{1, 2, 3, 4, 5, 6, 8}, Unrecorded: 3},
	}
	index, best := j.InheritedBest()
	revision, first := j.Revision()
	last, _ := j.Lookup(2, 0xc3)
	if !reflect.DeepEqual(earlier, want) || index != 1 || string(best) != "best" || revision != 2 || first != 2 || !slices.Equal(last, []float64{-1}) {
		t.Errorf("read %v, best %d %q, revision %d from %d, then %v", earlier, index, best, revision, first, last)
	}
}

func TestTornSlotLeavesTheOneBefore(t *testing.T) {
	path := filepath.Join(t.TempDir(), "run.journal")
	j, err := OpenWith(path, header, Layout{Revision: 1, BestSize: 3}, false)
	if err != nil {
		t.Fatal(err)
	}
	for index, point := range []string{"one", "two", "six"} {
		err = errors.Join(err, j.KeepBest(index, func() []byte { return []byte(point) }))
	}
	err = errors.Join(err, j.Close())
	text, _ := os.ReadFile(path)
	if err = errors.Join(err, os.WriteFile(path, bytes.Replace(text, []byte(packing.EncodeToString([]byte("six"))), []byte("torn"), 1), 0o644)); err != nil {
		t.Fatal(err)
	}
	j = mustOpen(t, path)
	defer j.Close()
	if j.best.index != 1 || string(j.best.point) != "two" {
		t.Errorf("kept %d %q", j.best.index, j.best.point)
	}
}

// FuzzJournal seals its lines, since the fuzzer would never guess a checksum.
func FuzzJournal(f *testing.F) {
	f.Add("0 a1 2.5\n1 b2 :1 #3 *AAAAAAAA8D8 =AAAAAAAA8D8\n2 c3 1 ~AAAAAAAAAAAAAPA/\nrevision 2 3 -1 =YmVzdA")
	f.Fuzz(func(t *testing.T, bodies string) {
		text, _ := headerLine{Format: formatVersion, Header: header}.encode()
		for body := range strings.SplitSeq(bodies, "\n") {
			text = seal(append(text, body...), len(text))
		}
		j, err := Open(copyOfFixture(t, func(string) string { return string(text) }), header, true)
		if err != nil {
			return
		}
		defer j.Close()
		_ = j.Earlier(func(r Record) {
			if len(r.Values) == 0 || r.Kind > Gradient || r.Point != nil && KeyOf(r.Kind, r.Point) != r.Key {
				t.Errorf("accepted %v", r)
			}
		})
	})
}
