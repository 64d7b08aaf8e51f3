//go:build !unix

package owner

import (
	"errors"
	"io/fs"
	"os"
)

func hasEnded(pid int) bool {
	process, err := os.FindProcess(pid)
	if err == nil {
		_ = process.Release()
	}
	return err != nil && !errors.Is(err, fs.ErrPermission)
}
