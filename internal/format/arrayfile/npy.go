package arrayfile

import (
	"archive/zip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
)

const (
	npyMagic     = "\x93NUMPY"
	maxNPYHeader = 1 << 16
)

// readNPYHeader is here because npyio's panics on a damaged header, and allocates whatever
// length the header claims.
func readNPYHeader(r io.Reader) (header, error) {
	var start [len(npyMagic) + 2]byte
	if _, err := io.ReadFull(r, start[:]); err != nil {
		return header{}, err
	}
	var length [4]byte
	lengthSize := 4
	switch version := start[len(npyMagic)]; version {
	case 1:
		lengthSize = 2
	case 2, 3:
	default:
		return header{}, fmt.Errorf(".npy version %d is not supported", version)
	}
	if _, err := io.ReadFull(r, length[:lengthSize]); err != nil {
		return header{}, err
	}
	textSize := int(binary.LittleEndian.Uint32(length[:]))
	if textSize > maxNPYHeader {
		return header{}, fmt.Errorf("the .npy header claims %d bytes, over the limit of %d", textSize, maxNPYHeader)
	}
	text := make([]byte, textSize)
	if _, err := io.ReadFull(r, text); err != nil {
		return header{}, err
	}
	h, err := parseNPYDictionary(string(text))
	h.length = len(start) + lengthSize + textSize
	return h, err
}

func parseNPYDictionary(text string) (header, error) {
	field := func(key, value string) []string {
		return regexp.MustCompile(`['"]` + key + `['"]\s*:\s*` + value).FindStringSubmatch(text)
	}
	descr := field("descr", `['"]([<>|=]?)(\w)(\w*)`)
	order := field("fortran_order", `(True|False)`)
	shape := field("shape", `\(([^)]*)\)`)
	if order == nil || shape == nil {
		return header{}, errors.New("the .npy header is damaged")
	}
	if descr == nil {
		return header{}, errors.New("the array holds records; save plain numbers")
	}
	h := header{columnMajor: order[1] == "True"}
	switch name := descr[2] + descr[3]; name {
	case "b1":
		h.element = element{'u', 1, binary.LittleEndian}
	case "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8":
		h.element = element{name[0], int(name[1] - '0'), binary.LittleEndian}
	case "O", "O8":
		return header{}, errors.New("the array holds pickled Python objects; save plain numbers")
	default:
		return header{}, fmt.Errorf("the array has type %.20q; save plain numbers", name)
	}
	if descr[1] == ">" {
		h.order = binary.BigEndian
	}
	for _, word := range strings.Fields(strings.ReplaceAll(shape[1], ",", " ")) {
		dim, err := strconv.Atoi(strings.TrimSuffix(word, "L"))
		if err != nil || len(h.dims) == maxRank {
			return header{}, fmt.Errorf("the .npy header has the senseless shape %.60q", shape[1])
		}
		h.dims = append(h.dims, dim)
	}
	return h, nil
}

// ListNPZ returns the names of the arrays in an .npz file.
func ListNPZ(path string) ([]string, error) {
	archive, err := openNPZ(path)
	if err != nil {
		return nil, err
	}
	defer archive.Close()
	var names []string
	for _, member := range archive.File {
		if name, isArray := strings.CutSuffix(member.Name, ".npy"); isArray {
			names = append(names, name)
		}
	}
	return names, nil
}

// ReadNPZ reads one array of an .npz file.
func ReadNPZ(path, name string) (*Array, error) {
	archive, err := openNPZ(path)
	if err != nil {
		return nil, err
	}
	defer archive.Close()
	for _, member := range archive.File {
		if member.Name == name+".npy" {
			array, err := readMember(member)
			if err != nil {
				return nil, fmt.Errorf("%s, array %q: %w", path, name, err)
			}
			return array, nil
		}
	}
	return nil, fmt.Errorf("%s has no array %q", path, name)
}

func readMember(member *zip.File) (*Array, error) {
	content, err := member.Open()
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return read(content, int64(min(member.UncompressedSize64, math.MaxInt64)))
}

func openNPZ(path string) (*zip.ReadCloser, error) {
	archive, err := zip.OpenReader(path)
	if err != nil {
		return nil, fmt.Errorf("%s is cut off or not an .npz file: %w", path, err)
	}
	return archive, nil
}
