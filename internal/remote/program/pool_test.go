//go:build unix

package program

import (
	"context"
	"errors"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

const echoLoop = `while read -r x; do echo "$x"; done`

func newFunction(t *testing.T, config Config) Function {
	t.Helper()
	f := NewFunction(config)
	t.Cleanup(f.Close)
	return f
}

func mustValue(t *testing.T, f Function, x float64) float64 {
	t.Helper()
	outcome, err := f.Value(t.Context(), []float64{x})
	if err != nil {
		t.Fatal(err)
	}
	return outcome.Value
}

func TestOneShotTakesTheLastNonEmptyLine(t *testing.T) {
	t.Parallel()
	for _, command := range []string{
		`read x; printf 'step 1\r\n7\r\n  %sD+02\r\n\r\n' "$x"`,
		`read x; printf '10%%\r99%%\r%se2' "$x"`,
		`cat >/dev/null; seq 20000; seq 20000 >&2; echo 150`,
	} {
		if got := mustValue(t, newFunction(t, Config{Command: command}), 1.5); got != 150 {
			t.Errorf("%s gave %v", command, got)
		}
	}
}

func TestFailuresSayWhy(t *testing.T) {
	t.Parallel()
	const brief = 100 * time.Millisecond
	for _, c := range []struct {
		config Config
		want   []string
	}{
		{Config{Command: `echo 1; echo mesh tangled >&2; exit 3`}, []string{"exit status 3", "mesh tangled"}},
		{Config{Command: `echo no licence; exit 3`}, []string{"no licence"}},
		{Config{Command: `kill -SEGV $$`}, []string{"segmentation"}},
		{Config{Command: `echo diverged >&2; echo nan`}, []string{"NaN", "diverged"}},
		{Config{Command: `echo -inf`}, []string{"-Inf"}},
		{Config{Command: `true`}, []string{"printed nothing"}},
		{Config{Command: `echo 1; echo done`}, []string{`"done"`}},
		{Config{Command: `echo 1,5`}, []string{"decimal mark"}},
		{Config{Command: `printf '\033[2Jred' >&2; exit 1`}, []string{"\n  [2Jred"}},
		{Config{Command: `echo 1; sleep 60`, Timeout: brief}, []string{"timed out after 100ms"}},
		{Config{Command: `exec >&-; sleep 60`, Timeout: brief}, []string{"timed out"}},
		{Config{Command: `echo oops >&2; exit 4`, Persistent: true}, []string{"exit status 4", "oops"}},
		{Config{Command: `true`, Persistent: true}, []string{"before it answered"}},
		{Config{Command: `echo Welcome; ` + echoLoop, Persistent: true}, []string{`"Welcome"`, "standard error"}},
		{Config{Command: `sort`, Persistent: true, Timeout: brief}, []string{"timed out", "flush"}},
	} {
		_, err := newFunction(t, c.config).Value(t.Context(), []float64{1})
		if _, failed := errors.AsType[*Failure](err); !failed {
			t.Errorf("%s: error = %v; want a failure", c.config.Command, err)
			continue
		}
		for _, want := range c.want {
			if !strings.Contains(err.Error(), want) {
				t.Errorf("%s: %q lacks %q", c.config.Command, err, want)
			}
		}
	}
}

func TestMissingCommandIsNoMereFailure(t *testing.T) {
	t.Parallel()
	for _, persistent := range []bool{false, true} {
		_, err := newFunction(t, Config{Command: "./no-such-simulator", Persistent: persistent}).Value(t.Context(), []float64{1})
		if _, failed := errors.AsType[*Failure](err); failed || !errors.Is(err, ErrCannotRun) {
			t.Errorf("persistent %v: error = %v", persistent, err)
		}
	}
}

func TestProgramThatNeverReadsALongLine(t *testing.T) {
	t.Parallel()
	point := make([]float64, 100_000)
	if outcome, err := newFunction(t, Config{Command: "echo 4"}).Value(t.Context(), point); err != nil || outcome.Value != 4 {
		t.Errorf("one-shot: %v, %v", outcome, err)
	}
	_, err := newFunction(t, Config{Command: "echo 4; sleep 60", Persistent: true}).Value(t.Context(), point)
	if err == nil || !strings.Contains(err.Error(), "without reading") {
		t.Errorf("persistent: %v", err)
	}
}

func TestPersistentProcessIsKeptUntilItFails(t *testing.T) {
	t.Parallel()
	f := newFunction(t, Config{Persistent: true, Workers: 4,
		Command: `n=0; while read -r x; do n=$((n+1)); case $x in 1) echo nan;; 2) exit 1;; *) echo $n;; esac; done`})
	var got []float64
	for _, x := range []float64{0, 0, 1, 0, 2, 0} {
		outcome, _ := f.Value(t.Context(), []float64{x})
		got = append(got, outcome.Value)
	}
	if want := []float64{1, 2, 0, 4, 0, 1}; !slices.Equal(got, want) {
		t.Fatalf("lines read by the answering process = %v; want %v", got, want)
	}
}

func TestLateAnswerIsNotTakenForTheNextPoint(t *testing.T) {
	t.Parallel()
	f := newFunction(t, Config{Persistent: true, Command: `while read -r x; do [ $x = 1 ] && sleep 0.3; echo $x; done`})
	if _, err := f.ValueWithin(t.Context(), []float64{1}, 50*time.Millisecond); err == nil {
		t.Fatal("no time-out")
	}
	if got := mustValue(t, f, 2); got != 2 {
		t.Fatalf("value = %v", got)
	}
}

func TestPersistentProgramMayRetireBetweenAnswers(t *testing.T) {
	t.Parallel()
	f := newFunction(t, Config{Persistent: true, Command: `read -r x; echo $x`})
	for x := range 20 {
		if got := mustValue(t, f, float64(x)); got != float64(x) {
			t.Fatalf("value at %d = %v", x, got)
		}
	}
}

func TestExtraLines(t *testing.T) {
	t.Parallel()
	secondValue := func(format string) (Outcome, error) {
		f := newFunction(t, Config{Persistent: true, Command: `while read -r x; do printf '` + format + `' $x; done`})
		mustValue(t, f, 1)
		eventually(t, "the extra line", func() bool { return len(f.idle[0].process.lines) > 0 })
		return f.Value(t.Context(), []float64{2})
	}
	if outcome, err := secondValue(`%s\n\nfinished\n`); err != nil || outcome.Value != 2 {
		t.Errorf("after a log line: %v, %v", outcome, err)
	}
	_, err := secondValue(`%s\n99\n`)
	if _, failed := errors.AsType[*Failure](err); err == nil || failed || !strings.Contains(err.Error(), `extra answer "99"`) {
		t.Errorf("after a second number: %v; want an error that ends the run", err)
	}
}

func TestCloseLetsAPersistentProgramFinish(t *testing.T) {
	t.Parallel()
	farewell := filepath.Join(t.TempDir(), "farewell")
	f := NewFunction(Config{Persistent: true, Command: echoLoop + `; sleep 0.05; echo bye >` + farewell})
	mustValue(t, f, 1)
	f.Close()
	if got := readWords(farewell); !slices.Equal(got, []string{"bye"}) {
		t.Fatalf("farewell = %q", got)
	}
}

func TestWorkersRunTogetherUnderTheirOwnNumbers(t *testing.T) {
	t.Parallel()
	// Each copy waits for all the others, so this ends only if the four run at once.
	command := `cd ` + t.TempDir() + `; touch $BFML_WORKER; until [ -e 0 -a -e 1 -a -e 2 -a -e 3 ]; do sleep 0.01; done; echo $BFML_WORKER`
	objective := &Objective{Source: newFunction(t, Config{Command: command, Workers: 4, Timeout: time.Minute})}
	values := make([]float64, 4)
	if err := objective.Evaluate(t.Context(), [][]float64{{0}, {0}, {0}, {0}}, values); err != nil {
		t.Fatal(err)
	}
	if slices.Sort(values); !slices.Equal(values, []float64{0, 1, 2, 3}) {
		t.Fatalf("worker numbers = %v", values)
	}
}

func TestObjectiveRetriesThenReportsNaN(t *testing.T) {
	t.Parallel()
	// The point says on which try it succeeds.
	command := `cd ` + t.TempDir() + `; read x; echo >>$x; [ $(wc -l <$x) -ge $x ] && echo $x`
	var notices []string
	objective := &Objective{Name: "HF", Source: newFunction(t, Config{Command: command, Workers: 2}), Retries: 2,
		Notify: func(message string) { notices = append(notices, message) }}
	values := make([]float64, 3)
	if err := objective.Evaluate(t.Context(), [][]float64{{1}, {3}, {4}}, values); err != nil {
		t.Fatal(err)
	}
	retried := objective.TakeRetried()
	if values[0] != 1 || values[1] != 3 || !math.IsNaN(values[2]) || retried != 4 {
		t.Fatalf("values = %v, retried = %d", values, retried)
	}
	if len(notices) != 1 || !strings.Contains(notices[0], "exit status 1") {
		t.Fatalf("notices = %q; want the one kind of failure once", notices)
	}
}

func TestStreamReportsValuesAtOnceAndNotThoseCutShort(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	objective := &Objective{Source: newFunction(t, Config{Command: `read x; sleep $x; echo $x`, Workers: 3})}
	var mu sync.Mutex
	var reported []int
	err := objective.Stream(ctx, [][]float64{{60}, {0}, {60}}, func(i int, _ float64) error {
		mu.Lock()
		defer mu.Unlock()
		reported = append(reported, i)
		cancel()
		return nil
	})
	if !errors.Is(err, context.Canceled) || !slices.Equal(reported, []int{1}) || objective.last != nil {
		t.Fatalf("error = %v, reported = %v, failure = %v", err, reported, objective.last)
	}
}
