package table

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxBytes limits a file's size, after any decompression.
const MaxBytes = 512 << 20

var errTooLarge = fmt.Errorf("it is above the limit of %d MiB", MaxBytes>>20)

// ReadFile returns a file's bytes, unpacked if it is gzipped.
func ReadFile(path string) ([]byte, error) {
	content, err := readFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return content, nil
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return nil, errors.New("it is a folder")
	} else if err == nil && info.Size() > MaxBytes {
		return nil, errTooLarge
	}
	content, err := readLimited(file)
	if err != nil || !bytes.HasPrefix(content, []byte("\x1f\x8b")) {
		return content, err
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	return readLimited(unzipped)
}

func readLimited(r io.Reader) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, MaxBytes+1))
	if len(content) > MaxBytes {
		return nil, errTooLarge
	}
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

// Decode turns UTF-8, UTF-16, UTF-32 or Windows-1252 into UTF-8 with "\n" line ends and
// no byte-order mark. The notes say where the encoding was a guess.
func Decode(content []byte) (text string, notes []string, err error) {
	if wide := wideEncoding(content); wide != nil {
		if content, err = wide.NewDecoder().Bytes(content); err != nil {
			return "", nil, err
		}
	}
	content = bytes.TrimRight(content, "\x00\x1a") // padding, and the DOS end-of-file mark
	if bytes.IndexByte(content, 0) >= 0 {
		if !utf8.Valid(content) || bytes.ContainsAny(content, "\x01\x02\x03\x04\x05\x06\x07\x08") {
			return "", nil, errors.New("it holds binary data, not text")
		}
		content = bytes.ReplaceAll(content, []byte{0}, nil) // fixed-width exports pad with these
	}
	text = string(content)
	if !utf8.ValidString(text) {
		text, notes = decodeLegacy(text)
	}
	// Joined files have a mark at the start of each part.
	text = strings.ReplaceAll(text, "\ufeff", "")
	if strings.Contains(text, "\r") {
		text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	}
	return text, notes, nil
}

// GarbledNote is among Decode's notes where the guess was evidently wrong. Numbers are intact even so.
const GarbledNote = "its letters are in neither UTF-8 nor Windows-1252, and come out garbled: save it as UTF-8"

// denseAccents is what Cyrillic, Greek and East Asian code pages look like as Windows-1252.
var denseAccents = regexp.MustCompile(`[À-ÿ]{5}|(?:[¡-ÿ\x{fffd}ƒ][^ ]?){6}|(?:ƒ.){3}`)

// decodeLegacy goes by line, so that one pasted line or stray byte does not garble a UTF-8 file.
func decodeLegacy(text string) (decoded string, notes []string) {
	var out strings.Builder
	number := 0
	for line := range strings.Lines(text) {
		number++
		if !utf8.ValidString(line) {
			line = decodeLegacyLine(strings.TrimPrefix(line, "\ufeff"))
			if len(notes) == 0 {
				notes = append(notes, fmt.Sprintf("line %d is not UTF-8: such lines were read as Windows-1252", number))
			}
			if len(notes) == 1 && denseAccents.MatchString(line) {
				notes = append(notes, GarbledNote)
			}
		}
		out.WriteString(line)
	}
	return out.String(), notes
}

func decodeLegacyLine(line string) string {
	var mixed, legacy strings.Builder
	stray, multibyte := 0, 0
	for i, r := range line {
		switch {
		case r == utf8.RuneError && !strings.HasPrefix(line[i:], string(utf8.RuneError)):
			r, stray = charmap.Windows1252.DecodeByte(line[i]), stray+1
		case r >= utf8.RuneSelf:
			multibyte++
		}
		mixed.WriteRune(r)
	}
	if multibyte > stray {
		return mixed.String()
	}
	for i := range len(line) {
		legacy.WriteRune(charmap.Windows1252.DecodeByte(line[i]))
	}
	return legacy.String()
}

func wideEncoding(content []byte) encoding.Encoding {
	head := string(content[:min(len(content), 4096)])
	var zeros [2]int
	for i := range len(head) {
		if head[i] == 0 {
			zeros[i%2]++
		}
	}
	// Without a mark, UTF-16 shows by the zero in every other byte.
	mostly := func(parity int) bool { return zeros[parity] > len(head)/4 && zeros[1-parity] <= len(head)/100 }
	switch {
	case strings.HasPrefix(head, "\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case strings.HasPrefix(head, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case strings.HasPrefix(head, "\xff\xfe"), mostly(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case strings.HasPrefix(head, "\xfe\xff"), mostly(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
