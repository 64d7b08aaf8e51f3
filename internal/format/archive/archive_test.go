package archive

import (
	"archive/tar"
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestOnlyRegularFilesWithinTheLimitAreRead(t *testing.T) {
	var packed bytes.Buffer
	writer := tar.NewWriter(&packed)
	_ = writer.WriteHeader(&tar.Header{Name: "link", Typeflag: tar.TypeSymlink, Linkname: "elsewhere"})
	_ = writer.WriteHeader(&tar.Header{Name: "./a/b.txt", Size: 5})
	_, _ = writer.Write([]byte("hello"))
	_ = writer.Close()
	dir := t.TempDir()
	path := filepath.Join(dir, "a.tar")
	_ = os.WriteFile(path, packed.Bytes(), 0o644)

	var seen []string
	read := func(limit int64) error {
		return Read(path, limit, func(string) bool { return true }, func(name string, content []byte) error {
			seen = append(seen, name, string(content))
			return nil
		})
	}
	if err := read(5); err != nil || !slices.Equal(seen, []string{"a/b.txt", "hello"}) {
		t.Errorf("read %q, %v", seen, err)
	}
	if err := read(4); err == nil || !strings.Contains(err.Error(), "above the limit") {
		t.Errorf("a large member gave %v", err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("reading wrote files: %v", entries)
	}
}
