//go:build unix

package program

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const parentVariable = "BFML_TEST_PARENT_OF"

// TestMain lets the test binary be a parent that gets killed.
func TestMain(m *testing.M) {
	if command := os.Getenv(parentVariable); command != "" {
		_, _ = NewFunction(Config{Command: command}).Value(context.Background(), []float64{0})
		return
	}
	m.Run()
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func readWords(path string) []string {
	content, _ := os.ReadFile(path)
	return strings.Fields(string(content))
}

// brood returns a script that starts two children through launcher and writes down their ids.
func brood(t *testing.T, launcher string) (script, idFile string) {
	idFile = filepath.Join(t.TempDir(), "ids")
	child := launcher + ` sh -c 'echo $$ >>` + idFile + `; exec sleep 600' & `
	return "read x; " + child + child + `until [ "$(cat ` + idFile + ` | wc -l)" -eq 2 ]; do sleep 0.01; done; `, idFile
}

func awaitBirth(t *testing.T, idFile string) {
	t.Helper()
	eventually(t, "the children to start", func() bool { return len(readWords(idFile)) == 2 })
}

func awaitDeath(t *testing.T, idFile string) {
	t.Helper()
	awaitBirth(t, idFile)
	for _, id := range readWords(idFile) {
		pid, _ := strconv.Atoi(id)
		eventually(t, "process "+id+" to end", func() bool {
			// In a container nobody may collect an orphan's remains.
			stat, _ := os.ReadFile("/proc/" + id + "/stat")
			return syscall.Kill(pid, 0) != nil || strings.Contains(string(stat), ") Z ")
		})
	}
}

func TestStoppingEndsEveryDescendant(t *testing.T) {
	t.Parallel()
	cases := map[string]struct{ prelude, launcher string }{
		"plain":           {},
		"deaf to SIGTERM": {prelude: "trap '' TERM; "},
	}
	if _, err := exec.LookPath("setsid"); err == nil && runtime.GOOS == "linux" {
		cases["in other groups"] = struct{ prelude, launcher string }{launcher: "setsid"}
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			script, idFile := brood(t, c.launcher)
			f := newFunction(t, Config{Command: c.prelude + script + "wait"})
			ctx, cancel := context.WithCancel(t.Context())
			ended := make(chan error)
			go func() {
				_, err := f.Value(ctx, []float64{0})
				ended <- err
			}()
			awaitBirth(t, idFile)
			cancel()
			if err := <-ended; !errors.Is(err, context.Canceled) {
				t.Errorf("error = %v", err)
			}
			awaitDeath(t, idFile)
		})
	}
}

func TestBackgroundChildrenEndWithTheirProgram(t *testing.T) {
	t.Parallel()
	for _, persistent := range []bool{false, true} {
		script, idFile := brood(t, "")
		f := NewFunction(Config{Command: script + "echo 5; read x; true", Persistent: persistent})
		if got := mustValue(t, f, 0); got != 5 {
			t.Errorf("value = %v", got)
		}
		f.Close()
		awaitDeath(t, idFile)
	}
}

func TestChildrenEndWhenTheParentIsKilled(t *testing.T) {
	t.Parallel()
	script, idFile := brood(t, "")
	parent := exec.Command(os.Args[0])
	parent.Env = append(os.Environ(), parentVariable+"=trap '' TERM; "+script+"wait")
	if err := parent.Start(); err != nil {
		t.Fatal(err)
	}
	awaitBirth(t, idFile)
	if err := parent.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_ = parent.Wait()
	awaitDeath(t, idFile)
}
