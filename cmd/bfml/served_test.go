package main

import (
	"encoding/json"
	"io/fs"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bfml/bfml/internal/job/imagemodel"
)

// digitServer is a built-in model behind plain JSON. It fails once it has answered for limit images.
type digitServer struct {
	url           string
	images, limit atomic.Int64
}

func serveDigits(t *testing.T, token string) *digitServer {
	model, err := imagemodel.LoadStudent(imagemodel.BuiltInLF)
	if err != nil {
		t.Fatal(err)
	}
	s := &digitServer{}
	s.limit.Store(math.MaxInt64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct{ Instances [][]float32 }
		if json.NewDecoder(r.Body).Decode(&request) != nil || r.Header.Get("Authorization") != "Bearer "+token || s.images.Load() >= s.limit.Load() {
			http.Error(w, r.Header.Get("Authorization"), http.StatusForbidden)
			return
		}
		s.images.Add(int64(len(request.Instances)))
		var rows [][]float32
		for _, image := range request.Instances {
			scores := make([]float32, model.Classes())
			_ = model.Scores(r.Context(), image, scores)
			rows = append(rows, scores)
		}
		_ = json.NewEncoder(w).Encode(map[string][][]float32{"predictions": rows})
	}))
	t.Cleanup(server.Close)
	s.url = server.URL + "/predict"
	return s
}

func TestAnAuditOfAServerResumesAfterAnOutage(t *testing.T) {
	const token = "hush-hush"
	t.Setenv("BFML_MODEL_TOKEN", token)
	server, out := serveDigits(t, token), t.TempDir()
	audit := []string{"attack", "--images", "0-2", "--eps", "0.05,0.1,0.2", "--method", "square", "--budget", "150"}
	want := mustOptimize(t, append(audit, "--model", imagemodel.BuiltInLF)...)

	audit = append(audit, "--model", server.url, "--layout", "flat", "--out", out, "--resume")
	server.limit.Store(60)
	mustRefuse(t, exitFailure, "403", audit...)
	server.limit.Store(math.MaxInt64)
	before := server.images.Load()
	got, queries := mustOptimize(t, audit...), 0
	for i, run := range got.Runs {
		if queries += run.HFEvals; run.Linf != want.Runs[i].Linf || run.Success != want.Runs[i].Success {
			t.Errorf("image %d flips at %v behind HTTP, and at %v in a file", i, run.Linf, want.Runs[i].Linf)
		}
	}
	// Each start asks about one image, to learn the classes.
	if all := int(server.images.Load()); all != queries+1 || got.Problem.Traffic.Images != all-int(before) || len(got.Curve) != 3 {
		t.Errorf("the server saw %d images for %d queries, with the traffic %+v and the curve %v", all, queries, got.Problem.Traffic, got.Curve)
	}
	_ = filepath.WalkDir(out, func(path string, _ fs.DirEntry, _ error) error {
		if content, _ := os.ReadFile(path); strings.Contains(string(content), token) {
			t.Errorf("%s holds the token", path)
		}
		return nil
	})
	if text := mustRun(t, "classify", "--model", server.url, "--layout", "flat", "--images", "0-20", "--batch", "10"); !strings.Contains(text, "3 requests with 21 images") {
		t.Errorf("classify printed %s", text)
	}
	mustRefuse(t, exitUsage, "need a URL", "classify", "--rate", "3")
}

func TestTheCurveFallsWithTheRadius(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	audit := []string{"attack", "--model", imagemodel.BuiltInLF, "--images", "0-11", "--method", "square", "--budget", "200"}
	curve := mustOptimize(t, append(audit, "--eps", "0.2,2/255,0.05", "--out", out)...).Curve
	alone := mustOptimize(t, append(audit, "--eps", "0.2")...).Summary[0]
	if len(curve) != 3 || curve[0].Eps != 2.0/255 || curve[2].RobustAccuracy != alone.RobustAccuracy ||
		!(curve[0].RobustAccuracy > curve[1].RobustAccuracy && curve[1].RobustAccuracy > curve[2].RobustAccuracy) {
		t.Errorf("the curve is %v, and the largest radius alone gives %v", curve, alone.RobustAccuracy)
	}
	if page, _ := os.ReadFile(filepath.Join(out, "report.html")); !strings.Contains(string(page), "<td>2/255") {
		t.Error("the report lacks the curve")
	}
	mustRefuse(t, exitUsage, "less than one level", append(audit, "--eps", "0.001,0.1")...)
	mustRefuse(t, exitUsage, "positive number", append(audit, "--eps", "0.1,")...)
}
