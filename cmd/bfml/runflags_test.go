package main

import (
	"context"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/filelock"
)

func smallWorst(more ...string) []string {
	return append([]string{"worst", "--dim", "60", "--hf-rank", "10"}, more...)
}

// folderContent maps each file's path to its content.
func folderContent(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		files[path] = string(content)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestEveryMethodAndTrialIsTheSameOnAnyThreads(t *testing.T) {
	args := smallWorst("--method", "all", "--trials", "2", "--seed", "5", "--budget", "300", "--at", "1,200", "--threads")
	one, two := mustOptimize(t, append(args, "1")...), mustOptimize(t, append(args, "2")...)
	if !reflect.DeepEqual(one, two) || len(one.Runs) != 24 {
		t.Fatalf("%d runs, equal: %v", len(one.Runs), reflect.DeepEqual(one, two))
	}
	for i, run := range one.Runs {
		// The function is L·r/(8(r+1)) at the origin.
		if run.Seed != uint64(5+i%2) || math.Abs(float64(run.At["1"])-20*10/88.0) > 1e-12 || *run.Gap != run.Best || run.At["200"] < run.Best {
			t.Errorf("%+v", run)
		}
	}
}

func TestSenselessRunFlags(t *testing.T) {
	for cause, args := range map[string]string{
		"--budget must be positive": "--budget -5", "budget must be finite": "--budget inf", "--subspace": "--subspace 0",
		"shrink factor": "--shrink 1.5", `"newton" is not one of`: "--method gd,newton", "--at takes": "--at 10,x",
		"step scale": "--step-scale big", "need --out": "--resume", "--threads": "--threads -1", "--trials": "--trials 0",
		"unknown flag": "--frobnicate", "--lf-rank": "--lf-rank 11", "unknown command": "extra",
	} {
		mustRefuse(t, exitUsage, cause, smallWorst(strings.Fields(args)...)...)
	}
}

func TestOutputFolderIsNeverHarmed(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "run")
	args := func(more ...string) []string {
		return append(smallWorst("--method", "auto,bf-ssd", "--budget", "100", "--out", dir), more...)
	}
	mustRun(t, args()...)
	before := folderContent(t, dir)
	mustRefuse(t, exitFailure, "exists already", args()...)
	mustRefuse(t, exitFailure, "--seed was unset", args("--resume", "--seed", "2")...)
	mustRefuse(t, exitFailure, "smaller budget", args("--resume", "--budget", "50")...)
	mustRefuse(t, exitUsage, "--lf-rank", args("--overwrite", "--lf-rank", "0")...)
	other, err := filelock.Acquire(filepath.Join(dir, ".bfml.lock"))
	if err != nil {
		t.Fatal(err)
	}
	mustRefuse(t, exitFailure, "in use", args("--overwrite")...)
	if other.Release(); !maps.Equal(before, folderContent(t, dir)) {
		t.Fatal("a refused run changed the folder")
	}

	continued := mustOptimize(t, args("--resume", "--budget", "250")...)
	if unbroken := mustOptimize(t, smallWorst("--method", "auto,bf-ssd", "--budget", "250")...); !reflect.DeepEqual(continued, unbroken) {
		t.Errorf("continued %+v, unbroken %+v", continued.Runs, unbroken.Runs)
	}

	notes := filepath.Join(dir, "notes.txt")
	if err := os.WriteFile(notes, []byte("mine"), 0o644); err != nil {
		t.Fatal(err)
	}
	mustRun(t, args("--overwrite", "--seed", "2")...)
	after := folderContent(t, dir)
	if _, stale := after[filepath.Join(dir, "journal", "auto-seed1.journal")]; stale || after[notes] != "mine" {
		t.Errorf("--overwrite kept an old journal (%v) or lost the user's file", stale)
	}
}

func TestInterruptPrintsAndSavesTheBestSoFar(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "run")
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		for ctx.Err() == nil {
			if info, err := os.Stat(filepath.Join(dir, "journal", "bf-ssd-seed1.journal")); err == nil && info.Size() > 10_000 {
				return
			}
			time.Sleep(time.Millisecond)
		}
	}()
	var stdout, stderr strings.Builder
	status := execute(ctx, smallWorst("--budget", "1e12", "--out", dir), &stdout, &stderr)
	saved, err := results.Load(dir)
	if err != nil || status != exitInterrupted || !strings.Contains(stdout.String(), "interrupted") {
		t.Fatalf("exit %d, %v: %s%s", status, err, &stdout, &stderr)
	}
	if run := saved.Runs[0]; float64(run.Best) != run.BestAt(run.Cost) || run.Best > 2 {
		t.Errorf("%+v", run)
	}
}

func TestEveryCommandHasExamplesAndCompletes(t *testing.T) {
	for _, command := range newRootCommand(&app{}).Commands() {
		if help := mustRun(t, command.Name(), "--help"); !command.Hidden && !strings.Contains(help, "Examples:\n  bfml "+command.Name()) {
			t.Errorf("%s has no example", command.Name())
		}
	}
	if !strings.Contains(mustRun(t, "completion", "bash"), "complete") || !strings.HasPrefix(mustRun(t, "--version"), "bfml version ") {
		t.Error("completions or the version are missing")
	}
}
