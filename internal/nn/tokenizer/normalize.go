package tokenizer

import (
	"iter"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// words yields the normalized words and punctuation marks of text. It works a
// word at a time, so that truncation skips the rest of a long text.
func (o *Options) words(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for field := range strings.FieldsFuncSeq(text, isSpace) {
			word := o.normalize(field)
			start := 0
			for i, r := range word {
				if r != ' ' && !isPunctuation(r) {
					continue
				}
				if start < i && !yield(word[start:i]) {
					return
				}
				start = i + utf8.RuneLen(r)
				if r != ' ' && !yield(word[i:start]) {
					return
				}
			}
			if start < len(word) && !yield(word[start:]) {
				return
			}
		}
	}
}

// normalize applies BERT's steps in BERT's order: clean, set Chinese
// characters apart, strip accents, lower the case.
func (o *Options) normalize(word string) string {
	if !isPrintableASCII(word) {
		var cleaned strings.Builder
		for _, r := range word {
			switch {
			case isDropped(r):
			case o.SplitChinese && unicode.Is(chinese, r):
				cleaned.WriteString(" " + string(r) + " ")
			default:
				cleaned.WriteRune(r)
			}
		}
		word = cleaned.String()
		if o.StripAccents {
			word = strings.Map(dropAccent, norm.NFD.String(word))
		}
		if o.Lowercase {
			// The one letter whose lower case is two runes, which strings.ToLower cannot give.
			word = strings.ReplaceAll(word, "\u0130", "i\u0307")
		}
	}
	if o.Lowercase {
		return strings.ToLower(word)
	}
	return word
}

func isPrintableASCII(word string) bool {
	for i := range len(word) {
		if word[i] < ' ' || word[i] > '~' {
			return false
		}
	}
	return true
}

func dropAccent(r rune) rune {
	if unicode.Is(unicode.Mn, r) {
		return -1
	}
	return r
}

// isSpace leaves out form feed and the like: BERT drops those as control characters.
func isSpace(r rune) bool {
	return r == ' ' || r == '\t' || r == '\n' || r == '\r' || r > unicode.MaxASCII && unicode.Is(unicode.Z, r)
}

func isDropped(r rune) bool {
	return r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Cf, unicode.Co)
}

// isPunctuation counts ASCII symbols such as $ and ^ too, as BERT does.
func isPunctuation(r rune) bool {
	return unicode.IsPunct(r) || r <= unicode.MaxASCII && unicode.IsSymbol(r)
}

// chinese is the CJK ideograph blocks that BERT treats as one word per character.
var chinese = &unicode.RangeTable{
	R16: []unicode.Range16{
		{Lo: 0x3400, Hi: 0x4DBF, Stride: 1},
		{Lo: 0x4E00, Hi: 0x9FFF, Stride: 1},
		{Lo: 0xF900, Hi: 0xFAFF, Stride: 1},
	},
	R32: []unicode.Range32{
		{Lo: 0x20000, Hi: 0x2A6DF, Stride: 1},
		{Lo: 0x2A700, Hi: 0x2CEAF, Stride: 1},
		{Lo: 0x2F800, Hi: 0x2FA1F, Stride: 1},
	},
}
