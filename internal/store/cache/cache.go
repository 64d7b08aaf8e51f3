// Package cache locates the folder that holds downloads and other files that can be made again.
//
// Names are slash-separated and relative to the cache, such as "mnist/train-labels-idx1-ubyte.gz".
package cache

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/internal/store/atomicfile"
)

// Roots returns the folders that may hold cached files, the preferred one first. That is BFML_CACHE
// alone if it is set; otherwise the user's cache folder, then a temporary one for read-only homes.
func Roots() []string {
	if dir := os.Getenv("BFML_CACHE"); dir != "" {
		return []string{dir}
	}
	var roots []string
	if dir, err := os.UserCacheDir(); err == nil {
		roots = append(roots, filepath.Join(dir, "bfml"))
	}
	if spare := spareRoot(); isPrivate(spare) {
		roots = append(roots, spare)
	}
	return roots
}

// Find returns the path of a cached file or folder, and whether it exists. It writes nothing.
func Find(name string) (string, bool) {
	for _, root := range Roots() {
		path := filepath.Join(root, filepath.FromSlash(name))
		if _, err := os.Stat(path); err == nil {
			return path, true
		}
	}
	return "", false
}

// Folder creates the named folder in the first root that can be written, and returns its path.
func Folder(name string) (string, error) {
	if root := os.Getenv("BFML_CACHE"); root != "" {
		return writableFolder(root, name)
	}
	userDir, err := os.UserCacheDir()
	if err == nil {
		var dir string
		if dir, err = writableFolder(filepath.Join(userDir, "bfml"), name); err == nil {
			return dir, nil
		}
	}
	spare := spareRoot()
	_ = os.Mkdir(spare, 0o700)
	if isPrivate(spare) {
		return writableFolder(spare, name)
	}
	return "", err
}

func writableFolder(root, name string) (string, error) {
	dir := filepath.Join(root, filepath.FromSlash(name))
	err := os.MkdirAll(dir, 0o777)
	if err == nil {
		err = atomicfile.CheckWritable(filepath.Join(dir, "probe"))
	}
	if err == nil {
		return dir, nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	} else if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return "", fmt.Errorf("cannot write to the cache %s (%w): set BFML_CACHE to a writable folder", root, err)
}

func spareRoot() string {
	return filepath.Join(os.TempDir(), fmt.Sprintf("bfml-cache-%d", os.Getuid()))
}
