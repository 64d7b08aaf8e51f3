package journal

import (
	"errors"
	"math"
	"os"
	"path/filepath"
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
		"newer bfml":         strings.NewReplacer(`"bfml_journal":1`, `"bfml_journal":2`),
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
		index := rapid.IntMin(0).Draw(t, "index")
		want := record{rapid.Uint64().Draw(t, "key"), rapid.SliceOfN(rapid.Float64(), 1, 4).Draw(t, "values")}
		gotIndex, got, ok := decodeRecord(appendRecord(nil, index, want))
		if !ok || gotIndex != index || got.key != want.key || Key(got.values) != Key(want.values) {
			t.Fatalf("read back %d %v", gotIndex, got)
		}
	})
}
