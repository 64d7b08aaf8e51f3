//go:build unix

package program

import (
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func readAnswer(form Form, output string) ([]float64, string, error) {
	reader := form.newReader()
	for line := range strings.Lines(output) {
		reader.take(strings.TrimSpace(line))
	}
	return reader.answer()
}

func TestListsAsProgramsPrintThem(t *testing.T) {
	t.Parallel()
	for _, output := range []string{
		"1 2 3 4.5", "solving\n1,2,3,4.5", "1; 2; 3; 4.5", "(1, 2, 3, 4.5)", "array([1., 2., 3., 4.5])",
		"[np.float64(1.0), np.float64(2.0), 3, 4.5]", "step 7\n1\n2\n3\n4.5", "1 2 3\n4.5D0", "7\n8\n1 2 3 4.5",
		"7\n[1. 2.\n 3. 4.5]", "[1] 9\n[1] 1.0 2.0\n[3] 3.0 4.5", "[\n1,\n2,\n3,\n4.5\n]", "[[1. 2.]\n [3. 4.5]]",
	} {
		for _, count := range []int{0, 4} {
			if got, _, err := readAnswer(Form{Many: true, Count: count}, output); err != nil || !slices.Equal(got, []float64{1, 2, 3, 4.5}) {
				t.Errorf("%q with a count of %d gave %v, %v", output, count, got, err)
			}
		}
	}
	if got, _, _ := readAnswer(Form{Many: true, Count: 3}, "1\n2 3"); len(got) != 3 {
		t.Errorf("a value above its constraints gave %v", got)
	}
	if got, _, _ := readAnswer(Form{Many: true, Count: 2}, "1\n2\n3"); len(got) != 3 {
		t.Errorf("a column that is too long was cut to %v", got)
	}
}

func TestNamedOutputs(t *testing.T) {
	t.Parallel()
	form := Form{Outputs: []string{"Gain", "v(a,b)"}, Many: true}
	for _, output := range []string{
		"gain                =  1.5e+00 at=  7\nv(a,b) = -2\ndone", "v(a,b)=-2 Gain=1.5", `{"Gain": 1.5, "v(a,b)": -2}`,
		"Gain = 9\nGain = 1.5 dB\nmax Gain = 8\nloop_Gain = 7\ngain = 6\nv(a,b): -2;",
	} {
		if got, _, err := readAnswer(form, output); err != nil || !slices.Equal(got, []float64{1.5, -2}) {
			t.Errorf("%q gave %v, %v", output, got, err)
		}
	}
	if got, _, err := readAnswer(form, "Gain = [1, 2]\nv(a,b) = 3 4"); err != nil || !slices.Equal(got, []float64{1, 2, 3, 4}) {
		t.Errorf("named lists gave %v, %v", got, err)
	}
}

func TestUnreadableAnswersSayWhy(t *testing.T) {
	t.Parallel()
	many, named := Form{Many: true}, Form{Outputs: []string{"f"}}
	for _, c := range []struct {
		form          Form
		output, cause string
	}{
		{Form{}, "1 2 3", "3 numbers where one is expected; say what they are with --combine"},
		{many, "1,,3", "missing"}, {many, "1,5 2,5", "decimal mark"}, {many, "[1. 2. ... 9.]", "print(*values)"}, {many, "1 2\ndone", `"done"`},
		{named, "g = 1", `no line such as "f = 1.5"`}, {named, "f = 1,5", "decimal mark"}, {named, "f = 1.5k", `"1.5k" for f`}, {named, "f =", "for f"},
	} {
		if got, _, err := readAnswer(c.form, c.output); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q gave %v, %v; want an error about %q", c.output, got, err, c.cause)
		}
	}
	if _, remark, _ := readAnswer(Form{}, "1\n2\n3"); !strings.Contains(remark, "--combine") {
		t.Errorf("a column without flags gave the remark %q", remark)
	}
}

func TestTemplatesAreChecked(t *testing.T) {
	t.Parallel()
	for template, cause := range map[string]string{
		"{{r}}\n{{ R }}": `line 2 of the template has "{{ R }}"`, "{r}": "no placeholder", "\xff\xfe{\x00": "UTF-16",
	} {
		if err := (Form{Names: []string{"r"}, Template: []byte(template), TemplateName: "a"}).Check(1); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: %v", template, err)
		}
	}
	if err := (Form{Names: []string{"r"}, Template: []byte("{{r}}"), TemplateName: "../a"}).Check(1); err == nil {
		t.Error("a path was taken for a file name")
	}
}

func TestEachEvaluationGetsItsOwnCopyOfTheTemplate(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	form := Form{
		Names: []string{"r", "n"}, Template: []byte("\xb5\na = {{ r }}\nb = {{n}}\nc = {{{r}}}\n"), TemplateName: "deck.cir",
		Outputs: []string{"a", "b"}, Many: true,
	}
	if got := string(form.fill([]float64{1e-9, 2e6}).content); got != "\xb5\na = 1e-09\nb = 2000000\nc = {1e-09}\n" {
		t.Errorf("filled as %q", got)
	}
	for _, config := range []Config{
		{Command: `mkdir "$BFML_INPUT.out" && cat "${BFML_INPUT%.cir}.cir"`},
		{Command: `while read -r x; do cat "$BFML_INPUT"; done`, Persistent: true},
	} {
		f := NewFunction(config).With(form)
		for _, point := range [][]float64{{1.5, 2}, {-3, 4}, {5, 6}} {
			if outcome, err := f.Value(t.Context(), point); err != nil || !slices.Equal(outcome.Outputs, point) {
				t.Errorf("%s gave %v, %v at %v", config.Command, outcome.Outputs, err, point)
			}
		}
		f.Close()
		if left, _ := os.ReadDir(scratch); len(left) > 0 {
			t.Errorf("%s left %v", config.Command, left)
		}
	}
}

func TestAPersistentProgramMayWrapAListInBrackets(t *testing.T) {
	t.Parallel()
	f := newFunction(t, Config{Command: `while read -r x; do printf '[%s 2.\n 3.]\n' "$x"; done`, Persistent: true}).With(Form{Many: true})
	for _, x := range []float64{7, 8} {
		if outcome, err := f.Value(t.Context(), []float64{x}); err != nil || !slices.Equal(outcome.Outputs, []float64{x, 2, 3}) {
			t.Errorf("%v gave %v, %v", x, outcome.Outputs, err)
		}
	}
}

func TestNoOutputGivesAnEmptyAnswer(t *testing.T) {
	t.Parallel()
	property.Check(t, func(t *rapid.T) {
		output := rapid.StringMatching(`([\[\]1f=, (.]{0,5}[\[\]1f=,]\n){1,4}`).Draw(t, "output")
		for _, form := range []Form{{}, {Many: true}, {Many: true, Count: 2}, {Outputs: []string{"f"}, Many: true}} {
			if got, _, err := readAnswer(form, output); err == nil && len(got) == 0 {
				t.Fatalf("%+v gave neither numbers nor an error", form)
			}
		}
	})
}
