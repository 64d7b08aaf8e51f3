package table

import (
	"errors"
	"regexp"
	"strings"
)

var (
	libsvmStart = regexp.MustCompile(`^\s*(#.*\s*)*[-+.,\deE]+[ \t]+(qid:\d+[ \t]+)?(\d+:[-+.\deE]+[ \t]*)+(#.*)?\n[-+.,\deE]+([ \t]+(qid|\d+):[-+.\deE]+)*[ \t]*(#.*)?(\n|$)`)

	fastTextStart = regexp.MustCompile(`^\s*__label__\S+[ \t]`)
	fastTextLine  = regexp.MustCompile(`^\s*((?:__label__[^\s\pZ,]+[\s\pZ,]*)*)(.*)`)

	arffStart     = regexp.MustCompile(`(?i)^\s*(%.*\s*)*@relation\b`)
	arffData      = regexp.MustCompile(`(?im)^[ \t]*@data\b.*`)
	arffAttribute = regexp.MustCompile(`(?im)^[ \t]*@attribute\s+(` + arffQuoted + `|[^\s{]+)`)
	arffCell      = regexp.MustCompile(arffQuoted + `|[^,\t\s][^,\t]*`)
	arffEscapes   = strings.NewReplacer(`\\`, `\`, `\'`, `'`, `\"`, `"`, `\n`, "\n", `\r`, "", `\t`, "\t", `\%`, "%")
)

const arffQuoted = `'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`

// isDelimitedLabel tells a CSV file whose labels are spelled in fastText's way.
func isDelimitedLabel(text string) bool {
	return strings.ContainsAny(strings.TrimRight(fastTextStart.FindString(text), ", \t"), `,;|"`)
}

// startFastText reads lines such as "__label__positive Loved it". Several labels stay together as one.
func (t *Table) startFastText() {
	t.Header = []string{"label", "text"}
	t.split = func(p part) ([]Row, error) {
		return splitLines(p, -1, func(line string) []string {
			cells := fastTextLine.FindStringSubmatch(line)[1:]
			cells[0] = strings.TrimRight(strings.ReplaceAll(cells[0], "__label__", ""), ", \t\u00a0")
			return cells
		}), nil
	}
}

// startARFF takes the header from Weka's declarations, and returns the data that follows them.
func (t *Table) startARFF(first part) (part, error) {
	at := arffData.FindStringIndex(first.text)
	if at == nil {
		return part{}, errors.New("it is an ARFF file without @data")
	}
	declarations, data := first.text[:at[1]], first.text[at[1]:]
	t.Header = []string{}
	for _, attribute := range arffAttribute.FindAllStringSubmatch(declarations, -1) {
		t.Header = append(t.Header, arffUnquote(attribute[1]))
	}
	t.split = func(p part) (rows []Row, err error) {
		rows = splitLines(p, -1, func(line string) []string {
			switch line = strings.TrimSpace(line); {
			case strings.HasPrefix(line, "%"):
				return nil
			case strings.HasPrefix(line, "{"):
				err = errors.New("it is a sparse ARFF file: save it as CSV")
			}
			return mapCells(arffCell.FindAllString(line, -1), arffUnquote)
		})
		return rows, err
	}
	return part{data, strings.Count(declarations, "\n")}, nil
}

func arffUnquote(cell string) string {
	switch cell = strings.TrimSpace(cell); {
	case cell == "?":
		return "NA"
	case len(cell) >= 2 && (cell[0] == '\'' || cell[0] == '"') && cell[len(cell)-1] == cell[0]:
		return arffEscapes.Replace(cell[1 : len(cell)-1])
	}
	return cell
}
