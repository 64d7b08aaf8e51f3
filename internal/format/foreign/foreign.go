// Package foreign names the formats that people give by mistake, so that every reader says the same of them.
package foreign

import (
	"bytes"
	"errors"
)

// HeadSize is how much of a file Explain needs.
const HeadSize = 100

var formats = []struct {
	offset    int
	signature string
	advice    string
}{
	{0, "version https://git-lfs", "a Git LFS pointer, not the file itself: get that with git lfs pull"},
	{0, "\xd0\xcf\x11\xe0", "an old .xls or password-protected workbook: save it as .xlsx or CSV"},
	{0, "PAR1\x15", "a Parquet file: save it as CSV"},
	{0, "ARROW1\x00", "an Arrow or Feather file: save it as CSV"},
	{0, "\x89HDF\r\n", "an HDF5 file: save its data as CSV or .npy"},
	{0, "MATLAB 5.0 MAT", "a MATLAB file: save its data as CSV or .npy"},
	{0, "MATLAB 7.3 MAT", "a MATLAB file: save its data as CSV or .npy"},
	{0, "SQLite format 3\x00", "an SQLite database: export a table as CSV"},
	{0, "\x80\x04\x95", "a Python pickle: save its data as CSV or .npy"},
	{0, "\x80\x05\x95", "a Python pickle: save its data as CSV or .npy"},
	{0, "%PDF-", "a PDF document"},
	{0, "\xfd7zXZ\x00", "packed with xz: unpack it first"},
	{0, "\x28\xb5\x2f\xfd", "packed with zstd: unpack it first"},
	{0, "7z\xbc\xaf", "a 7z archive: unpack it first"},
	{0, "Rar!\x1a", "a RAR archive: unpack it first"},
	{4, "ftypheic", "a HEIC photograph: save it as JPEG or PNG"},
	{4, "ftypavif", "an AVIF picture: save it as JPEG or PNG"},
}

// Explain returns an error that says what a file with this beginning is, or nil if it is none of the known formats.
func Explain(head []byte) error {
	head = head[:min(len(head), HeadSize)]
	for _, format := range formats {
		if len(head) > format.offset && bytes.HasPrefix(head[format.offset:], []byte(format.signature)) {
			return errors.New("it is " + format.advice)
		}
	}
	if start := bytes.ToLower(bytes.TrimSpace(head)); bytes.HasPrefix(start, []byte("<!doctype html")) || bytes.HasPrefix(start, []byte("<html")) {
		return errors.New("it is a web page: download the file itself")
	}
	return nil
}
