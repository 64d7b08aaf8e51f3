//go:build unix

package atomicfile

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

func TestNewFileFollowsTheUmaskAndOldFileKeepsItsMode(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	path := filepath.Join(t.TempDir(), "result")
	for range 2 {
		err := WriteBytes(path, nil)
		if info, _ := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
			t.Fatalf("%v, %v", info, err)
		}
		syscall.Umask(0o022)
	}
}

func TestNextWriteClearsWhatAKillLeft(t *testing.T) {
	if path := os.Getenv("BFML_TEST_DIE_WRITING"); path != "" {
		_ = Write(path, func(io.Writer) error {
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		})
	}
	dir := t.TempDir()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), "BFML_TEST_DIE_WRITING="+filepath.Join(dir, "first"))
	_ = child.Run()
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Fatalf("the kill left %v", left)
	}
	err := Write(filepath.Join(dir, "second"), func(io.Writer) error {
		Sweep(dir) // must spare a write in progress
		return nil
	})
	if left, _ := os.ReadDir(dir); err != nil || len(left) != 1 || left[0].Name() != "second" {
		t.Errorf("%v, left %v", err, left)
	}
}
