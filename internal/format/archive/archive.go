// Package archive reads the regular files of a tar, tar.gz or zip archive. Nothing is
// extracted, so a member's name or link can never reach the file system.
package archive

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"regexp"
	"strings"

	"github.com/bfml/bfml/internal/store/memlimit"
)

const (
	maxUnpacked = 4 << 30
	maxMembers  = 2_000_000
	tarBlock    = 512
)

type format int

const (
	notArchive format = iota
	plainTar
	gzippedTar
	zipFile
)

// Is reports whether the file's content is an archive. An .xlsx workbook is not counted as one.
func Is(file string) bool {
	return detect(file) != notArchive
}

func detect(file string) format {
	// Looking into a pipe would consume it.
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return notArchive
	}
	f, err := os.Open(file)
	if err != nil {
		return notArchive
	}
	defer f.Close()
	buffered := bufio.NewReader(f)
	head, _ := buffered.Peek(tarBlock)
	switch {
	case isTarHeader(head):
		return plainTar
	case bytes.HasPrefix(head, []byte("PK\x03\x04")) && !isWorkbook(file):
		return zipFile
	}
	if unzipped, err := gzip.NewReader(buffered); err == nil {
		if head, _ := bufio.NewReader(unzipped).Peek(tarBlock); isTarHeader(head) {
			return gzippedTar
		}
	}
	return notArchive
}

func isTarHeader(block []byte) bool {
	return len(block) == tarBlock && string(block[257:262]) == "ustar" && (block[262] == 0 || block[262] == ' ') && block[99] == 0
}

func isWorkbook(file string) bool {
	reader, err := zip.OpenReader(file)
	if err != nil {
		return false
	}
	defer reader.Close()
	for _, member := range reader.File {
		if member.Name == "[Content_Types].xml" || member.Name == "mimetype" {
			return true
		}
	}
	return false
}

// Read calls use with each regular file whose slash-separated name is wanted.
// It refuses a wanted member above maxSize bytes.
func Read(file string, maxSize int64, wanted func(name string) bool, use func(name string, content []byte) error) error {
	return walk(file, wanted, func(name string, size int64, member io.Reader) error {
		if size > maxSize {
			return fmt.Errorf("cannot read the archive %s: its member %q is above the limit of %d MiB", file, name, maxSize>>20)
		}
		if err := memlimit.Check(fmt.Sprintf("%q in %s", name, file), 2*float64(size)); err != nil {
			return err
		}
		// Both readers stop at the declared size; reading to the end checks zip's CRC.
		content, err := io.ReadAll(member)
		if err != nil {
			return describe(file, err)
		}
		return use(name, content)
	})
}

var (
	errEnough     = errors.New("enough")
	documentation = regexp.MustCompile(`(?i)(^|/)(\.[^/]*|(readme|licen[cs]e|copying|citation|index)(\.(md|txt))?|[^/]*\.(md|names|domain|pdf|html?))$`)
)

// MostListed is where DataFiles stops.
const MostListed = 5

// DataFiles names the first few members that are neither hidden nor documentation.
func DataFiles(file string) (names []string, err error) {
	err = walk(file, func(name string) bool { return !documentation.MatchString(name) }, func(name string, _ int64, _ io.Reader) error {
		if names = append(names, name); len(names) == MostListed {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return names, err
}

// ReadSole calls use with the content of an archive's only data file.
func ReadSole(file string, use func(io.Reader) error) error {
	names, err := DataFiles(file)
	switch {
	case err != nil:
		return err
	case len(names) == 0:
		return fmt.Errorf("%s is an archive without a data file", file)
	case len(names) > 1:
		return fmt.Errorf("%s is an archive of several files, such as %.60q: unpack it and name one", file, names)
	}
	return walk(file, func(name string) bool { return name == names[0] }, func(_ string, _ int64, member io.Reader) error { return use(member) })
}

// walk returns the errors of use as they are.
func walk(file string, wanted func(name string) bool, use func(name string, size int64, member io.Reader) error) error {
	var members, unpacked int64
	var useErr error
	visit := func(name string, size int64, open func() (io.ReadCloser, error)) error {
		members++
		if unpacked += min(size, maxUnpacked+1); size < 0 || unpacked > maxUnpacked || members > maxMembers {
			return fmt.Errorf("it unpacks to more than %d GiB or %d files", maxUnpacked>>30, maxMembers)
		}
		name = path.Clean(strings.ReplaceAll(name, `\`, "/"))
		if strings.HasPrefix(path.Base(name), "._") || !wanted(name) { // macOS adds "._" twins
			return nil
		}
		member, err := open()
		if err != nil {
			return err
		}
		defer member.Close()
		useErr = use(name, size, member)
		return useErr
	}
	var err error
	switch kind := detect(file); kind {
	case notArchive:
		err = errors.New("it is not a tar, tar.gz or zip file")
	case zipFile:
		err = walkZip(file, visit)
	default:
		err = walkTar(file, kind == gzippedTar, visit)
	}
	if err == nil || useErr != nil {
		return err
	}
	return describe(file, err)
}

func describe(file string, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("cannot read the archive %s: it is cut off", file)
	}
	return fmt.Errorf("cannot read the archive %s: %w", file, err)
}

type visitor func(name string, size int64, open func() (io.ReadCloser, error)) error

func walkZip(file string, visit visitor) error {
	reader, err := zip.OpenReader(file)
	if err != nil {
		return err
	}
	defer reader.Close()
	for _, member := range reader.File {
		if !member.Mode().IsRegular() {
			continue
		}
		if err := visit(member.Name, int64(member.UncompressedSize64), member.Open); err != nil {
			return err
		}
	}
	return nil
}

func walkTar(file string, gzipped bool, visit visitor) error {
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	var stream io.Reader = bufio.NewReaderSize(f, 1<<16)
	if gzipped {
		if stream, err = gzip.NewReader(stream); err != nil {
			return err
		}
	}
	reader := tar.NewReader(stream)
	for {
		header, err := reader.Next()
		if errors.Is(err, io.EOF) {
			// gzip's checksum follows the padding.
			_, err := io.Copy(io.Discard, io.LimitReader(stream, 1<<20))
			return err
		}
		if err != nil {
			return err
		}
		name := header.Name
		if header.Typeflag != tar.TypeReg {
			name = "._" // counted against the limits, never read
		}
		if err := visit(name, header.Size, func() (io.ReadCloser, error) { return io.NopCloser(reader), nil }); err != nil {
			return err
		}
	}
}
