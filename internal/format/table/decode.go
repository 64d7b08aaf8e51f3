package table

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/bfml/bfml/internal/store/memlimit"
)

// Decode turns UTF-8, UTF-16, UTF-32 or Windows-1252 into UTF-8 with "\n" line ends and
// no byte-order mark. The notes say where the encoding was a guess.
func Decode(content []byte) (text string, notes []string, err error) {
	if err := memlimit.Check("its text", 3*float64(len(content))); err != nil {
		return "", nil, err
	}
	if wide := wideEncoding(content); wide != nil {
		if content, err = wide.NewDecoder().Bytes(content); err != nil {
			return "", nil, err
		}
	}
	return decodeNarrow(content, 0)
}

// decodeNarrow takes the number of lines above the content.
func decodeNarrow(content []byte, above int) (text string, notes []string, err error) {
	content = bytes.TrimRight(content, "\x00\x1a") // padding, and the DOS end-of-file mark
	if bytes.IndexByte(content, 0) >= 0 {
		if !utf8.Valid(content) || bytes.ContainsAny(content, "\x01\x02\x03\x04\x05\x06\x07\x08") {
			return "", nil, errors.New("it holds binary data, not text")
		}
		content = bytes.ReplaceAll(content, []byte{0}, nil) // fixed-width exports pad with these
	}
	text = string(content)
	if !utf8.ValidString(text) {
		text, notes = decodeLegacy(text, above)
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

const legacyNote = " is not UTF-8: such lines were read as Windows-1252"

// denseAccents is what Cyrillic, Greek and East Asian code pages look like as Windows-1252: long runs
// of letters and signs beyond ASCII, or whole words of them. Western quotation marks do not count.
var denseAccents = regexp.MustCompile(`[À-ÿ]{5}|(?:[¡-ÿ\x{fffd}ƒ][^ ]?){6}|(?:ƒ.){3}|(?:^|[^A-Za-z¡-ÿ])[¡-ª¬-º¼-ÿ]{3}[¡-ÿ]*(?:$|[^A-Za-z¡-ÿ])`)

// decodeLegacy goes by line, so that one pasted line or stray byte does not garble a UTF-8 file.
func decodeLegacy(text string, number int) (decoded string, notes []string) {
	var out strings.Builder
	for line := range strings.Lines(text) {
		number++
		if !utf8.ValidString(line) {
			var garbled bool
			line, garbled = decodeLegacyLine(strings.TrimPrefix(line, "\ufeff"))
			if len(notes) == 0 {
				notes = append(notes, fmt.Sprint("line ", number, legacyNote))
			}
			if len(notes) == 1 && garbled {
				notes = append(notes, GarbledNote)
			}
		}
		out.WriteString(line)
	}
	return out.String(), notes
}

func decodeLegacyLine(line string) (decoded string, garbled bool) {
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
	for i := range len(line) {
		legacy.WriteRune(charmap.Windows1252.DecodeByte(line[i]))
	}
	// Many pairs of an East Asian code page are UTF-8 by chance. A character that was cut leaves few stray bytes.
	const mostOfOneCharacter = 3
	garbled = denseAccents.MatchString(legacy.String())
	if multibyte > stray {
		return mixed.String(), garbled && stray > mostOfOneCharacter && 10*stray > multibyte
	}
	return legacy.String(), garbled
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
