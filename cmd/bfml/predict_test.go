package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/job/regression"
)

func mustPredict(t *testing.T, model, content string) (p regression.Predictions) {
	t.Helper()
	if err := os.WriteFile("new.csv", []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal([]byte(mustRun(t, "predict", "--model", model, "--data", "new.csv", "--json")), &p); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestATunedModelPredictsNewRowsByName(t *testing.T) {
	t.Chdir(t.TempDir())
	writeCurveTable(t, "curve.csv", 0)
	args := []string{"krr", "--data", "curve.csv", "--rows", "60", "--tune", "--out", "run"}
	run := mustOptimize(t, args...).Runs[0]
	if *run.HeldOutRMSE > 0.01 || run.Cost > regression.DefaultTuningBudget {
		t.Errorf("held-out RMSE %v at cost %v", *run.HeldOutRMSE, run.Cost)
	}
	p := mustPredict(t, "run", "note,Z,=x\na,50,0.5\nb,,0.1\nc,-20,-0.8\n")
	if got := p.Predictions; len(got) != 3 || math.Abs(float64(got[0])-500.75) > 0.01 || !math.IsNaN(float64(got[1])) || math.Abs(float64(got[2])-500.44) > 0.01 || p.RMSE != nil {
		t.Errorf("predictions %+v", p)
	}
	if p := mustPredict(t, "run", "z,=x,y\n50,0.5,502.75\n"); math.Abs(float64(*p.RMSE)-2) > 0.01 {
		t.Errorf("RMSE %v", *p.RMSE)
	}
	if page := fileText(t, "run/report.html"); !strings.Contains(page, "importance") || !strings.Contains(page, "width of z") {
		t.Error("the report lacks the search")
	}
	if resumed := mustOptimize(t, append(args, "--resume", "--budget", "30")...).Runs[0]; resumed.Best > run.Best || resumed.Cost < 29 {
		t.Errorf("resumed to %v at cost %v, from %v", resumed.Best, resumed.Cost, run.Best)
	}

	mustRefuse(t, exitUsage, "leave out --gamma", "krr", "--data", "curve.csv", "--tune", "--gamma", "1")
	mustRefuse(t, exitFailure, "at least 5 rows", "krr", "--data", "curve.csv", "--tune", "--rows", "3")
	mustRefuse(t, exitUsage, "needs --model", "predict", "--data", "curve.csv")
	for content, cause := range map[string]string{"z,y\n1,2\n": `no column "=x"`, "1,2\n3,4\n": "no header", "z,=x\n1,2\n3,many\n": "many"} {
		_ = os.WriteFile("bad.csv", []byte(content), 0o644)
		mustRefuse(t, exitFailure, cause, "predict", "--model", "run", "--data", "bad.csv")
	}
	lines := strings.SplitAfter(fileText(t, "run/coefficients.csv"), "\n")
	_ = os.WriteFile("run/coefficients.csv", []byte(strings.Join(lines[:30], "")), 0o644)
	mustRefuse(t, exitFailure, "damaged", "predict", "--model", "run", "--data", "curve.csv")
}

func TestAnUntunedRunWarnsAndSavesItsExactSolution(t *testing.T) {
	t.Chdir(t.TempDir())
	writeCurveTable(t, "curve.csv", 0)
	for _, standardize := range []string{"true", "false"} {
		got := bfml(t, "krr", "--data", "curve.csv", "--rows", "60", "--budget", "2", "--standardize="+standardize, "--out", standardize)
		if !strings.Contains(got.stderr, "far from the optimum") || !strings.Contains(got.stderr, "--tune") {
			t.Errorf("notices: %s", got.stderr)
		}
		_, saved := readSavedCSV(t, standardize+"/predictions.csv")
		for i, value := range mustPredict(t, standardize, fileText(t, "curve.csv")).Predictions {
			if math.Abs(float64(value)-saved[i][3]) > 1e-8 {
				t.Fatalf("row %d: %v, and the run had %v", i, value, saved[i][3])
			}
		}
	}
}

func TestTheTargetOfALogIsItsValue(t *testing.T) {
	t.Chdir(t.TempDir())
	log := "cost,value,violation,a,b\n"
	for i := range 20 {
		a, b := math.Sin(float64(i)), math.Cos(3*float64(i))
		log += fmt.Sprintf("%v,%v,0,%v,%v\n", 1.1*float64(i), a*a+b, a, b)
	}
	_ = os.WriteFile("evaluations.csv", []byte(log), 0o644)
	if p := mustOptimize(t, "krr", "--data", "evaluations.csv", "--tune", "--budget", "3").Problem; p.TargetColumn != "value" || fmt.Sprint(p.Features) != "[a b]" {
		t.Errorf("%v from %v", p.TargetColumn, p.Features)
	}
}
