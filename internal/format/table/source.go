package table

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/bfml/bfml/internal/format/archive"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// MaxBytes limits a file's size, after any decompression.
const MaxBytes = 512 << 20

var errTooLarge = fmt.Errorf("it is above the limit of %d MiB", MaxBytes>>20)

// WithContent calls use with a file's content: unpacked if it is compressed, or an archive of one data file.
// Errors name the file.
func WithContent(path string, use func(io.Reader) error) error {
	named := func(content io.Reader) error {
		if err := unpack(content, use); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return nil
	}
	if archive.Is(path) {
		return archive.ReadSole(path, named)
	}
	file, err := open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return fmt.Errorf("cannot read %s: %w", path, err)
	}
	defer file.Close()
	return named(file)
}

func open(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, errors.New("it is a folder")
	} else if err == nil && info.Size() > MaxBytes {
		return nil, errTooLarge
	}
	return os.Open(path)
}

func unpack(packed io.Reader, use func(io.Reader) error) (err error) {
	buffered := bufio.NewReader(packed)
	var content io.Reader = buffered
	switch head, _ := buffered.Peek(10); {
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		if content, err = gzip.NewReader(buffered); err != nil {
			return err
		}
	case bytes.HasPrefix(head, []byte("BZh")) && bytes.HasSuffix(head, []byte("1AY&SY")):
		content = bzip2.NewReader(buffered)
	}
	return use(&boundedReader{Reader: content})
}

// boundedReader fails past MaxBytes, and stays failed, so that no look ahead can swallow an error.
type boundedReader struct {
	io.Reader
	count int
	err   error
}

func (r *boundedReader) Read(p []byte) (n int, err error) {
	if r.err != nil {
		return 0, r.err
	}
	n, r.err = r.Reader.Read(p)
	if r.count += n; r.count > MaxBytes {
		r.err = errTooLarge
	} else if errors.Is(r.err, io.ErrUnexpectedEOF) {
		r.err = errors.New("it is cut off")
	}
	return n, r.err
}

// ReadFile returns all of a file's content, as WithContent finds it.
func ReadFile(path string) (content []byte, err error) {
	err = WithContent(path, func(r io.Reader) error {
		content, err = readUpTo(nil, r, MaxBytes+1)
		return err
	})
	return content, err
}

// ReadText is ReadFile followed by Decode.
func ReadText(path string) (text string, notes []string, err error) {
	content, err := ReadFile(path)
	if err != nil {
		return "", nil, err
	}
	if text, notes, err = Decode(content); err != nil {
		return "", nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, notes, nil
}

// readUpTo appends to content until that has size bytes or the reader ends.
func readUpTo(content []byte, r io.Reader, size int) ([]byte, error) {
	for len(content) < size {
		if len(content) == cap(content) {
			room := min(max(2*len(content), 1<<12), size)
			if err := memlimit.Check("reading it", float64(room)); err != nil {
				return nil, err
			}
			content = append(make([]byte, 0, room), content...)
		}
		n, err := r.Read(content[len(content):min(cap(content), size)])
		if content = content[:len(content)+n]; errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
	}
	return content, nil
}
