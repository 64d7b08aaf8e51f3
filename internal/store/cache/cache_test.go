package cache

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// unwritable is a path under a file, which not even root can create.
func unwritable(t *testing.T) string {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o644); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(file, "below")
}

func TestUnwritableHomeFallsBackToATemporaryFolder(t *testing.T) {
	home, temp := unwritable(t), t.TempDir()
	for name, value := range map[string]string{"BFML_CACHE": "", "HOME": home, "XDG_CACHE_HOME": home, "LocalAppData": home, "TMPDIR": temp, "TMP": temp} {
		t.Setenv(name, value)
	}
	if _, found := Find("data"); found {
		t.Fatal("found a folder that was never made")
	}
	dir, err := Folder("data")
	if found, _ := Find("data"); err != nil || !strings.HasPrefix(dir, temp) || found != dir {
		t.Fatalf("made %q, found %q, error %v", dir, found, err)
	}
}

func TestNamedCacheNeverFallsBack(t *testing.T) {
	root := unwritable(t)
	t.Setenv("BFML_CACHE", root)
	if _, err := Folder("data"); err == nil || !strings.Contains(err.Error(), root) {
		t.Fatal(err)
	}
}
