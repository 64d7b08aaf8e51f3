package program

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	// MaxTemplateBytes bounds a template.
	MaxTemplateBytes = 16 << 20
	// MaxOutputs bounds the numbers in one answer.
	MaxOutputs = 1_000_000
)

// A name may hold braces, as k_{on} does, but one that stands first belongs to the template.
var placeholder = regexp.MustCompile(`\{\{(?:[^{}\n](?:[^{}\n]|\{[^{}\n]*\})*)?\}\}`)

// Form says how a point goes to a program and how its answer is read. It travels to workers as JSON.
// With the zero Form the program reads a line and prints one number.
type Form struct {
	// Names are the variables, in the order of a point. Only a template needs them.
	Names []string `json:"names,omitempty"`
	// Choices has the words of each variable that is one of several. The program gets the word in place of its number.
	Choices [][]string `json:"choices,omitempty"`
	// Template is copied for each evaluation, with every {{name}} filled in, to the path in $BFML_INPUT.
	Template []byte `json:"template,omitempty"`
	// TemplateName is the copy's file name, since programs tell formats by the extension.
	TemplateName string `json:"template_name,omitempty"`
	// Outputs are read from lines such as "NAME = 1.5e-2".
	Outputs []string `json:"outputs,omitempty"`
	// Many says that the answer is a list of numbers.
	Many bool `json:"many,omitempty"`
	// Count is the length of that list where it is known. It settles which lines belong to the list.
	Count int `json:"count,omitempty"`
}

// IsZero reports whether the form asks for nothing beyond a line in and a number out.
func (f Form) IsZero() bool {
	return f.TemplateName == "" && len(f.Outputs) == 0 && !f.Many && f.Choices == nil
}

// Check reports why the form cannot serve points of dim numbers.
func (f Form) Check(dim int) error {
	for i, name := range f.Outputs {
		if strings.TrimSpace(name) == "" {
			return errors.New("an output has no name")
		}
		if slices.Contains(f.Outputs[:i], name) {
			return fmt.Errorf("the output %q is named twice", name)
		}
	}
	for _, word := range slices.Concat(f.Choices...) {
		if strings.ContainsAny(word, "\r\n") || f.TemplateName == "" && len(strings.Fields(word)) != 1 {
			return fmt.Errorf("the choice %s is not one word, so a program could not tell it from the next variable; only a template may take it", quote(word))
		}
	}
	switch {
	case f.TemplateName == "" && len(f.Template) == 0:
		return nil
	case !filepath.IsLocal(f.TemplateName) || filepath.Base(f.TemplateName) != f.TemplateName || f.TemplateName == ".":
		return fmt.Errorf("%q is no name for a template's file", f.TemplateName)
	case len(f.Template) > MaxTemplateBytes:
		return errors.New("the template is larger than the limit of 16 MiB")
	case len(f.Names) != dim:
		return fmt.Errorf("the template has names for %d variables, not %d", len(f.Names), dim)
	case bytes.HasPrefix(f.Template, []byte("\xff\xfe")) || bytes.HasPrefix(f.Template, []byte("\xfe\xff")):
		return errors.New("the template is saved as UTF-16; save it as UTF-8")
	}
	places, found := f.places(), placeholder.FindAllIndex(f.Template, -1)
	if len(found) == 0 {
		return fmt.Errorf("the template has no placeholder, such as {{%s}}", f.Names[0])
	}
	for _, span := range found {
		text := f.Template[span[0]:span[1]]
		if _, known := places[nameIn(text)]; !known {
			return fmt.Errorf("line %d of the template has %s, and no variable has that name; the variables are %s",
				1+bytes.Count(f.Template[:span[0]], []byte("\n")), quote(string(text)), Abridge(f.Names))
		}
	}
	return nil
}

// Unused lists the variables that the template has no placeholder for.
func (f Form) Unused() []string {
	used := map[string]bool{}
	for _, text := range placeholder.FindAll(f.Template, -1) {
		used[nameIn(text)] = true
	}
	return slices.DeleteFunc(slices.Clone(f.Names), func(name string) bool { return used[name] })
}

// Abridge lists names for a message, and counts those past the first few.
func Abridge(names []string) string {
	const shown = 8
	if len(names) <= shown {
		return Printable(strings.Join(names, ", "))
	}
	return fmt.Sprintf("%s and %d more", Printable(strings.Join(names[:shown], ", ")), len(names)-shown)
}

func nameIn(placeholder []byte) string {
	return string(bytes.TrimSpace(placeholder[2 : len(placeholder)-2]))
}

func (f Form) places() map[string]int {
	places := make(map[string]int, len(f.Names))
	for i, name := range f.Names {
		places[name] = i
	}
	return places
}

// Line is what the program reads on its standard input.
func (f Form) Line(point []float64) []byte {
	if f.Choices == nil {
		return FormatLine(point)
	}
	var line []byte
	for i := range point {
		line = append(f.appendValue(line, point, i), ' ')
	}
	line[len(line)-1] = '\n'
	return line
}

func (f Form) appendValue(text []byte, point []float64, i int) []byte {
	if i < len(f.Choices) && point[i] >= 0 && point[i] < float64(len(f.Choices[i])) {
		return append(text, f.Choices[i][int(point[i])]...)
	}
	return appendNumber(text, point[i])
}

// fill returns the template's copy for a point, or nil without a template.
func (f Form) fill(point []float64) *inputFile {
	if f.TemplateName == "" {
		return nil
	}
	places := f.places()
	return &inputFile{name: f.TemplateName, content: placeholder.ReplaceAllFunc(f.Template, func(text []byte) []byte {
		return f.appendValue(nil, point, places[nameIn(text)])
	})}
}

func (f Form) newReader() reader[[]float64] {
	switch {
	case len(f.Outputs) > 0:
		return newNamedReader(f.Outputs, f.Many)
	case f.Many:
		return &listReader{count: f.Count}
	}
	return &numberReader{}
}
