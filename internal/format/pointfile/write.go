package pointfile

import (
	"bytes"
	"io"

	"codeberg.org/sbinet/npyio/npy"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// WriteText writes one value to a line, with the digits that give its bits back.
func WriteText(path string, values []float64) error {
	return atomicfile.WriteBytes(path, bytes.ReplaceAll(program.FormatLine(values), []byte(" "), []byte("\n")))
}

// WriteNPY writes a float64 array of one dimension.
func WriteNPY(path string, values []float64) error {
	return atomicfile.Write(path, func(w io.Writer) error { return npy.Write(w, values) })
}
