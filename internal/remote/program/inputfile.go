package program

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
)

// inputFile is a filled template, which a program finds at the path in $BFML_INPUT.
type inputFile struct {
	name    string
	content []byte
}

// scratchName is a folder that nobody else will make.
func scratchName() string {
	name := filepath.Join(os.TempDir(), "bfml-"+rand.Text())
	if absolute, err := filepath.Abs(name); err == nil {
		return absolute
	}
	return name
}

// newInputPath makes an empty folder for one process, so that no earlier results lie beside its input.
func (s *seat) newInputPath(name string) (string, error) {
	// The guard comes first, since it removes the folder after a kill.
	if err := s.guard.start(); err != nil {
		return "", err
	}
	if err := os.MkdirAll(s.guard.scratch, 0o700); err != nil {
		return "", fmt.Errorf("cannot write the template's copy: %w", err)
	}
	folder, err := os.MkdirTemp(s.guard.scratch, "")
	return filepath.Join(folder, name), err
}

func (f *inputFile) write(path string) error {
	if err := os.WriteFile(path, f.content, 0o700); err != nil {
		return fmt.Errorf("cannot write the template's copy: %w", err)
	}
	return nil
}
