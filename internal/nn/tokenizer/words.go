package tokenizer

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The patterns by which byte-level tokenizers cut a text into words, as tokenizer.json spells them.
const (
	spacesPattern = `|\s+(?!\S)|\s+`
	gpt2Pattern   = `'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+` + spacesPattern
	qwen2Pattern  = `(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+` + spacesPattern
	llama3Pattern = `(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+` + spacesPattern
)

// A wordCutter returns the length of the first word of a text that is not empty.
type wordCutter func(text string) int

// cutByPattern takes one of the patterns above. Go's regexp lacks their look-ahead, and its \s is only ASCII.
func cutByPattern(pattern string) wordCutter {
	const space = `\t-\r\x85\p{Z}`
	inGo := strings.NewReplacer(`[^\s`, `[^`+space, `\s`, `[`+space+`]`).Replace(strings.TrimSuffix(pattern, spacesPattern))
	word := regexp.MustCompile(`^(?:` + inGo + `)`)
	return func(text string) int {
		if n := len(word.FindString(text)); n > 0 {
			return n
		}
		// The last of several spaces belongs to the next word.
		n := len(text) - len(strings.TrimLeftFunc(text, unicode.IsSpace))
		if _, last := utf8.DecodeLastRuneInString(text[:n]); n < len(text) && n > last {
			return n - last
		}
		return max(n, 1)
	}
}

// cutAtDigits makes a word of each digit, and of what lies between digits.
func cutAtDigits(text string) int {
	switch at := strings.IndexFunc(text, unicode.IsNumber); at {
	case -1:
		return len(text)
	case 0:
		_, size := utf8.DecodeRuneInString(text)
		return size
	default:
		return at
	}
}
