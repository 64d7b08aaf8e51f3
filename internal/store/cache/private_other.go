//go:build !unix

package cache

import "os"

// isPrivate has little to check: on Windows each user has their own temporary folder.
func isPrivate(dir string) bool {
	info, err := os.Lstat(dir)
	return err == nil && info.IsDir()
}
