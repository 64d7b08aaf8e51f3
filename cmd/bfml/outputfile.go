package main

import (
	"fmt"
	"os"

	"github.com/bfml/bfml/internal/store/atomicfile"
)

// checkOutputFile fails before long work whose result could not be saved, or would replace a file unasked.
func checkOutputFile(path string, overwrite bool) error {
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return fmt.Errorf("--out must name a file, and %s is a folder", path)
	case err == nil && !overwrite:
		return fmt.Errorf("%s exists: add --overwrite to replace it", path)
	}
	return atomicfile.CheckWritable(path)
}
