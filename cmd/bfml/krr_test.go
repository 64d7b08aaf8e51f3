package main

import (
	"encoding/csv"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

// emptyCaches points every cache at a new folder, which it returns, and forbids downloads.
func emptyCaches(t *testing.T) string {
	dir := t.TempDir()
	for name, value := range map[string]string{"BFML_CACHE": dir, "HF_HOME": dir, "HF_HUB_CACHE": "", "BFML_OFFLINE": "1"} {
		t.Setenv(name, value)
	}
	return dir
}

func writeCurveTable(t *testing.T, path string, shift float64) {
	content := "id;name;=x;z;y\n"
	for i := range 80 {
		x, z := math.Sin(float64(i)), 100*math.Cos(2.3*float64(i))
		content += strings.ReplaceAll(fmt.Sprintf("%d;n%d;%.5f;%.5f;%.5f\n", i, i, x, z, 500+shift+x*x+z/100), ".", ",")
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}

func readSavedCSV(t *testing.T, path string) (header []string, numbers [][]float64) {
	content, _ := os.ReadFile(path)
	rows, err := csv.NewReader(strings.NewReader(string(content))).ReadAll()
	if err != nil || len(rows) < 2 {
		t.Fatalf("%s: %d rows, %v", path, len(rows), err)
	}
	for _, row := range rows[1:] {
		values := make([]float64, len(row))
		for i, cell := range row {
			values[i], _ = strconv.ParseFloat(cell, 64)
		}
		numbers = append(numbers, values)
	}
	return rows[0], numbers
}

func TestKRRSavesAModelThatGivesItsPredictions(t *testing.T) {
	dir := t.TempDir()
	data, out := filepath.Join(dir, "curve.csv"), filepath.Join(dir, "run")
	writeCurveTable(t, data, 0)
	args := []string{"krr", "--data", data, "--rows", "60", "--lambda", "0.1", "--subspace", "10", "--out", out}
	document := mustOptimize(t, append(args, "--budget", "4000")...)
	p, run := document.Problem, document.Runs[0]
	if *p.Data != "curve.csv" || !p.Standardized || p.HeldOutRows != 20 || len(p.TableNotes) != 2 || float64(*run.Gap) > -*p.Optimum/10 || *run.HeldOutRMSE > *p.TrainingMean.HeldOutRMSE/4 {
		t.Fatalf("problem %+v, gap %v, held-out RMSE %v", *p.KRRProblem, *run.Gap, *run.HeldOutRMSE)
	}

	header, coefficients := readSavedCSV(t, filepath.Join(out, "coefficients.csv"))
	if diff := cmp.Diff([]string{"line", "'=x", "z", "exact", "bf-ssd seed 1"}, header); diff != "" {
		t.Error(diff)
	}
	_, predictions := readSavedCSV(t, filepath.Join(out, "predictions.csv"))
	at, sum := coefficients[7], 0.0
	for _, row := range coefficients {
		dx, dz := (row[1]-at[1])/p.Deviations[0], (row[2]-at[2])/p.Deviations[1]
		sum += row[4] * math.Exp(-p.Gamma*(dx*dx+dz*dz))
	}
	if want := p.Means[2] + p.Deviations[2]*sum; math.Abs(predictions[7][4]-want) > 1e-9 {
		t.Errorf("saved prediction %v, but the coefficients give %v", predictions[7][4], want)
	}
	squares := 0.0
	for _, row := range predictions[60:] {
		squares += (row[4] - row[2]) * (row[4] - row[2])
	}
	if rmse := math.Sqrt(squares / 20); math.Abs(rmse-float64(*run.HeldOutRMSE)) > 1e-12 {
		t.Errorf("the saved predictions have RMSE %v, not %v", rmse, *run.HeldOutRMSE)
	}
	if eigenvalues, err := results.LoadEigenvalues(out); err != nil || len(eigenvalues) != 60 || eigenvalues[0] < 1 {
		t.Errorf("eigenvalues %v, %v", eigenvalues, err)
	}

	resumed := mustOptimize(t, append(args, "--budget", "5000", "--resume")...)
	if fresh := mustOptimize(t, append(args, "--budget", "5000", "--overwrite", "--threads", "1")...); resumed.Runs[0].Best != fresh.Runs[0].Best {
		t.Errorf("resumed %v, fresh %v", resumed.Runs[0].Best, fresh.Runs[0].Best)
	}
	mustRefuse(t, exitFailure, "cannot resume", append(args, "--budget", "6000", "--resume", "--standardize=false")...)
	writeCurveTable(t, data, 1)
	mustRefuse(t, exitFailure, "checksum", append(args, "--budget", "6000", "--resume")...)
}

func TestKRRFallsBackOnlyWhereNoDataWasNamed(t *testing.T) {
	emptyCaches(t)
	small := []string{"krr", "--rows", "30", "--budget", "200"}
	if got := bfml(t, small...); got.status != 0 || !strings.Contains(got.stdout, "Stand-in data") || !strings.Contains(got.stderr, "bfml data import") {
		t.Errorf("%+v", got)
	}
	if p := mustOptimize(t, small...).Problem; *p.Data != "generated" || len(p.StandIns) != 1 {
		t.Errorf("%+v", p)
	}
	mustRefuse(t, exitFailure, "California housing is not available", "krr", "--data", "california")
	mustRefuse(t, exitFailure, "California housing is not available", "krr", "--target", "MedInc")
	mustRefuse(t, exitFailure, "missing.csv", "krr", "--data", "missing.csv")
}

func TestKRRFallsBackAfterARefusedDownload(t *testing.T) {
	emptyCaches(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) }))
	defer server.Close()
	t.Setenv("BFML_MIRROR", server.URL)
	t.Setenv("BFML_OFFLINE", "")
	var stdout, stderr strings.Builder
	status := execute(t.Context(), []string{"krr", "--rows", "30", "--budget", "200"}, &stdout, &stderr)
	if status != 0 || !strings.Contains(stderr.String(), "403") || !strings.Contains(stdout.String(), "Stand-in data") {
		t.Errorf("exit %d: %s%s", status, &stderr, &stdout)
	}
}

func TestKRRRefusesBadFlags(t *testing.T) {
	for cause, flags := range map[string][]string{
		"--rows must be positive":        {"--rows", "0"},
		"--gamma must be positive":       {"--gamma", "NaN"},
		"--lambda must be positive":      {"--lambda", "0"},
		"--decimal must be":              {"--decimal", "dot"},
		"more than the 20 training rows": {"--rows", "20", "--nystrom", "21"},
		"more than the 20640 usable":     {"--rows", "20641"},
		"would need 8 TB":                {"--rows", "1000000"},
	} {
		mustRefuse(t, exitUsage, cause, append([]string{"krr", "--data", "generated"}, flags...)...)
	}
}

// Single runs of bf-ssd range from half of the paper's mean of 0.75 to twice it.
func TestKRRComesNearThePapersTable(t *testing.T) {
	data := testenv.DataPath(t, "california/cal_housing.data")
	if testing.Short() {
		t.Skip("makes 200,000 evaluations")
	}
	gap := func(r *results.Run) float64 { return float64(*r.Gap) }
	bf := mustOptimize(t, "krr", "--data", data, "--seed", "11", "--trials", "3").ByMethod()[0].Values(gap)
	fs := gap(&mustOptimize(t, "krr", "--data", data, "--seed", "11", "--method", "fs-ssd").Runs[0])
	if mean := stat.Mean(bf, nil); mean > 2*0.75 || math.Abs(fs/1016-1) > 0.1 {
		t.Errorf("gaps: bf-ssd %v, fs-ssd %v", bf, fs)
	}
}

func TestAutoSolvesRidgeRegression(t *testing.T) {
	document := mustOptimize(t, "krr", "--data", "generated", "--rows", "150", "--lambda", "0.1", "--method", "auto", "--budget", "3000", "--trials", "3", "--at", "1")
	for _, run := range document.Runs {
		if *run.Gap > 1e-6*run.At["1"] || math.Abs(float64(run.TrainingRMSE/document.Problem.Exact.TrainingRMSE)-1) > 0.01 {
			t.Errorf("seed %d: a gap of %v from %v, and a training error of %v", run.Seed, *run.Gap, run.At["1"], run.TrainingRMSE)
		}
	}
}
