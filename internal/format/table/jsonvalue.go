package table

import (
	"encoding/json"
	"fmt"
	"iter"
	"regexp"
	"strings"
)

// value is valid JSON, as a piece of the file's text. Walking it keeps the order of fields, and copies nothing.
type value struct {
	text   string
	offset int
}

func (v value) isObject() bool { return v.text[0] == '{' }
func (v value) isArray() bool  { return v.text[0] == '[' }
func (v value) isScalar() bool { return !v.isObject() && !v.isArray() }

func (v value) isString() bool { return v.text[0] == '"' }

// isFlat reports whether a list or object holds only plain values.
func (v value) isFlat() bool { return every(v.members(), func(m member) bool { return m.isScalar() }) }

// sequence yields the values that follow each other in a text, without checking them.
func sequence(text string, offset int) iter.Seq[value] {
	return func(yield func(value) bool) {
		for rest := text; ; {
			if rest = strings.TrimLeft(rest, " \t\n,:"); rest == "" {
				return
			}
			end := valueEnd(rest)
			if !yield(value{rest[:end], offset + len(text) - len(rest)}) {
				return
			}
			rest = rest[end:]
		}
	}
}

func valueEnd(text string) int {
	if !strings.ContainsAny(text[:1], `"[{`) {
		if end := strings.IndexAny(text, " \t\n,"); end > 0 {
			return end
		}
		return len(text)
	}
	depth, inString := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case inString:
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
		if depth == 0 && !inString {
			return i + 1
		}
	}
	return len(text)
}

type member struct {
	name string // empty in an array
	value
}

// members lists an object's fields or an array's elements.
func (v value) members() (members []member) {
	if v.isScalar() {
		return nil
	}
	name, atName := "", v.isObject()
	for inner := range sequence(v.text[1:len(v.text)-1], v.offset+1) {
		if atName {
			name, atName = inner.cell(), false
		} else {
			members, atName = append(members, member{name, inner}), v.isObject()
		}
	}
	return members
}

// cell is a string's content, nothing for null, and the text of all else.
func (v value) cell() string {
	switch {
	case v.text == "null":
		return ""
	case v.text[0] != '"':
		return v.text
	case !strings.Contains(v.text, `\`):
		return v.text[1 : len(v.text)-1]
	}
	var text string
	_ = json.Unmarshal([]byte(v.text), &text) // it was checked
	return text
}

var pythonConstants = regexp.MustCompile(`([:,\[]\s*-?)(NaN|Infinity)\b`)

// check allows the NaN and Infinity that Python writes.
func (v value) check(line int) error {
	if json.Valid([]byte(v.text)) {
		return nil
	}
	if err := json.Unmarshal([]byte(pythonConstants.ReplaceAllString(v.text, "${1}0")), new(json.RawMessage)); err != nil {
		return fmt.Errorf("line %d is not valid JSON: %w", line, err)
	}
	return nil
}
