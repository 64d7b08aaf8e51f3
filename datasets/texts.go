package datasets

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/archive"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// Text is one example for a text classifier.
type Text struct {
	Body  string // a text, or a Pair
	Label string // as the source spells it, or empty if it has no labels; see LabelIndex
}

// pairSeparator is ASCII's unit separator, which no text keeps. The tokenizers know it too.
const pairSeparator = "\x1f"

// Pair returns the Body of two texts that are classified together, such as a premise and a hypothesis.
func Pair(first, second string) string {
	return strings.ReplaceAll(first, pairSeparator, "") + pairSeparator + strings.ReplaceAll(second, pairSeparator, "")
}

// Parts returns the one text, or the two of a pair.
func (t Text) Parts() []string { return strings.SplitN(t.Body, pairSeparator, 2) }

// Texts is a collection in its source's order, which is often sorted by label: shuffle before sampling.
type Texts struct {
	Train []Text   // every text, unless the source sets some apart
	Test  []Text   // the source's own test split, if any
	Notes []string // what the reader skipped or assumed
	// Unlabelled is every text without a label, where no heading said that the labels' column holds labels; see MatchLabels.
	Unlabelled []Text
	// Columns names the two texts where each is a Pair, and is otherwise nil.
	Columns []string
}

// TextOptions names the columns or JSON fields to read, by heading or by number from 1.
// Empty ones are found from the headings and the content. A LabelColumn of "none" reads no labels.
// A TextColumn such as "premise,hypothesis" reads pairs.
type TextOptions struct {
	TextColumn  string
	LabelColumn string
}

// ReadTexts reads a CSV, TSV, .xlsx, JSON, ARFF or fastText file, one text to a line, or a folder or archive
// laid out like aclImdb: [train|test/]LABEL/*.txt. An HTML line break in a text becomes a space.
func ReadTexts(path string, options TextOptions) (texts *Texts, err error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return readTextFolder(path)
	}
	if archive.Is(path) {
		if names, err := archive.DataFiles(path); err != nil || slices.ContainsFunc(names, isLabelledFile) && len(names) > 1 || len(names) == archive.MostListed {
			return readTextArchive(path)
		}
	}
	err = table.WithContent(path, func(content io.Reader) error {
		texts, err = readTexts(content, options)
		return err
	})
	return texts, err
}

// ParseTexts is ReadTexts for the content of a single file.
func ParseTexts(content []byte, options TextOptions) (*Texts, error) {
	return readTexts(bytes.NewReader(content), options)
}

func readTexts(content io.Reader, options TextOptions) (*Texts, error) {
	t, err := table.Read(content)
	if err != nil {
		return nil, err
	}
	if err := takeTextHeader(t, options); err != nil {
		return nil, err
	}
	columns, err := findTextColumns(t, options)
	if err != nil {
		return nil, cmp.Or(checkLetters(t), err)
	}
	var all []Text
	var gaps rowGaps
	err = t.EachPart(func() error {
		if len(all)+len(t.Rows) > cap(all) {
			const bytesPerText = 32
			if err := memlimit.Check(plural(len(all), "text"), 3*bytesPerText*float64(len(all))); err != nil {
				return err
			}
			all = slices.Grow(all, len(all)/2+len(t.Rows))
		}
		for _, row := range t.Rows {
			text, err := columns.read(row)
			if err != nil {
				return err
			}
			gaps.add(text, row.Line)
			if text.Body != "" {
				all = append(all, text)
			}
		}
		return checkLetters(t)
	})
	if err != nil {
		return nil, err
	}
	if len(all) == 0 {
		return nil, errors.New("no row has a text")
	}
	return columns.collect(t, all, gaps), nil
}

func checkLetters(t *table.Table) error {
	if slices.Contains(t.Notes, table.GarbledNote) {
		return errors.New(table.GarbledNote)
	}
	return nil
}

func (c textColumns) read(row table.Row) (Text, error) {
	text := Text{Body: cleanText(row.Cells[c.text])}
	if c.second != noColumn {
		if second := cleanText(row.Cells[c.second]); text.Body != "" && second != "" {
			text.Body = Pair(text.Body, second)
		} else {
			text.Body = ""
		}
	}
	if c.label != noColumn && !isMissingLabel(row.Cells[c.label]) {
		text.Label = row.Cells[c.label]
	}
	if slices.ContainsFunc(text.Parts(), table.IsUnsavedFormula) || table.IsUnsavedFormula(text.Label) {
		return text, fmt.Errorf("line %d has a formula without a saved value: open the workbook in a spreadsheet program and save it", row.Line)
	}
	return text, nil
}

// rowGaps counts the rows without a text, and those without a text or a label.
type rowGaps struct{ noText, incomplete gapCount }

type gapCount struct{ rows, firstLine int }

func (g *rowGaps) add(text Text, line int) {
	if text.Body == "" {
		g.noText = gapCount{g.noText.rows + 1, cmp.Or(g.noText.firstLine, line)}
	}
	if text.Body == "" || text.Label == "" {
		g.incomplete = gapCount{g.incomplete.rows + 1, cmp.Or(g.incomplete.firstLine, line)}
	}
}

// skippedForLabels is in the note that MatchLabels withdraws with the labels.
const skippedForLabels = "with no text or no label"

func (c textColumns) collect(t *table.Table, all []Text, gaps rowGaps) *Texts {
	texts := &Texts{Notes: t.Notes}
	note := func(format string, args ...any) { texts.Notes = append(texts.Notes, fmt.Sprintf(format, args...)) }
	textName := table.Quote(t.Name(c.text))
	if c.second != noColumn {
		textName, texts.Columns = textName+" paired with "+table.Quote(t.Name(c.second)), []string{"a", "b"}
		if t.Header != nil {
			texts.Columns = []string{t.Name(c.text), t.Name(c.second)}
		}
	}
	// Hugging Face's test sets hide their labels as -1.
	labelled := slices.ContainsFunc(all, func(text Text) bool { return text.Label != "" && labelKey(text.Label) != "-1" })
	if !labelled {
		if c.label != noColumn {
			note("found no labels: %s is empty or -1 throughout", t.Describe(c.label))
		} else {
			note("found no labels")
		}
		if t.Width() > 1 {
			note("texts are from %s", textName)
		}
		if gaps.noText.rows > 0 {
			note("skipped %s with no text (the first is on line %d)", plural(gaps.noText.rows, "row"), gaps.noText.firstLine)
		}
		texts.Train = withoutLabels(all)
		return texts
	}
	if c.guessed {
		texts.Unlabelled = withoutLabels(slices.Clone(all))
		note("texts are from %s, and %s may hold labels: --label-column names another, or none", textName, table.Quote(t.Name(c.label)))
	} else if t.Width() > 2 {
		note("texts are from %s and labels from %s", textName, table.Quote(t.Name(c.label)))
	}
	if gaps.incomplete.rows > 0 {
		note("skipped %s %s (the first is on line %d)", plural(gaps.incomplete.rows, "row"), skippedForLabels, gaps.incomplete.firstLine)
	}
	texts.Train = slices.DeleteFunc(all, func(text Text) bool { return text.Label == "" })
	return texts
}

func withoutLabels(texts []Text) []Text {
	for i := range texts {
		texts[i].Label = ""
	}
	return texts
}

var lineBreakTag = regexp.MustCompile(`(?i)<br\s*/?>`)

func cleanText(text string) string {
	text = strings.ReplaceAll(strings.ReplaceAll(text, pairSeparator, ""), "<br />", " ")
	if strings.Contains(text, "<") {
		text = lineBreakTag.ReplaceAllString(text, " ")
	}
	return strings.TrimSpace(text)
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
