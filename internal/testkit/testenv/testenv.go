// Package testenv locates the public data that some tests need.
package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// DataPath returns the path of a file or folder under BFML_TESTDATA. The test
// is skipped when the variable is unset, and fails when the file is missing.
func DataPath(tb testing.TB, name string) string {
	tb.Helper()
	root := os.Getenv("BFML_TESTDATA")
	if root == "" {
		tb.Skip("BFML_TESTDATA is not set")
	}
	path := filepath.Join(root, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		tb.Fatalf("BFML_TESTDATA: %v", err)
	}
	return path
}
