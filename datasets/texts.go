package datasets

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/archive"
	"github.com/bfml/bfml/internal/format/table"
)

// Text is one example for a text classifier.
type Text struct {
	Body  string
	Label string // as the source spells it, or empty if it has no labels; see LabelIndex
}

// Texts is a collection in its source's order, which is often sorted by label: shuffle before sampling.
type Texts struct {
	Train []Text   // every text, unless the source sets some apart
	Test  []Text   // the source's own test split, if any
	Notes []string // what the reader skipped or assumed
}

// TextOptions names the columns or JSON fields to read, by heading or by number from 1.
// Empty ones are found from the headings and the content.
type TextOptions struct {
	TextColumn  string
	LabelColumn string
}

// ReadTexts reads a CSV, TSV, .xlsx, JSON Lines or JSON file, or a folder or archive laid out
// like aclImdb: [train|test/]LABEL/*.txt. An HTML line break in a text becomes a space.
func ReadTexts(path string, options TextOptions) (*Texts, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return readTextFolder(path)
	}
	if archive.Is(path) {
		return readTextArchive(path)
	}
	content, err := table.ReadFile(path)
	if err != nil {
		return nil, err
	}
	texts, err := ParseTexts(content, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return texts, nil
}

// ParseTexts is ReadTexts for the content of a single file.
func ParseTexts(content []byte, options TextOptions) (*Texts, error) {
	t, err := parseTextTable(content)
	if err != nil {
		return nil, err
	}
	if slices.Contains(t.Notes, table.GarbledNote) {
		return nil, errors.New(table.GarbledNote)
	}
	if t.Header == nil {
		if err := takeTextHeader(t, options); err != nil {
			return nil, err
		}
	}
	textColumn, labelColumn, err := findTextColumns(t, options)
	if err != nil {
		return nil, err
	}
	texts := &Texts{Notes: t.Notes}
	if labelColumn == noColumn {
		texts.Notes = append(texts.Notes, "found no labels")
	} else if t.Width() > 2 {
		texts.Notes = append(texts.Notes, fmt.Sprintf("texts are from %s and labels from %s", table.Quote(t.Name(textColumn)), table.Quote(t.Name(labelColumn))))
	}
	var incomplete []int
	for _, row := range t.Rows {
		text := Text{Body: cleanText(row.Cells[textColumn])}
		if labelColumn != noColumn {
			text.Label = row.Cells[labelColumn]
		}
		if text.Body == "" || (labelColumn != noColumn && isMissingLabel(text.Label)) {
			incomplete = append(incomplete, row.Line)
			continue
		}
		texts.Train = append(texts.Train, text)
	}
	if len(texts.Train) == 0 {
		return nil, errors.New("no row has both a text and a label")
	}
	if len(incomplete) > 0 {
		texts.Notes = append(texts.Notes, fmt.Sprintf("skipped %s with no text or no label (the first is on line %d)", plural(len(incomplete), "row"), incomplete[0]))
	}
	return texts, nil
}

var jsonStart = regexp.MustCompile(`^\s*((#|//|\x60{3}).*\s*)*(\[\s*)?\{\s*["']`)

func parseTextTable(content []byte) (*table.Table, error) {
	if !bytes.HasPrefix(content, []byte("PK")) {
		if text, notes, err := table.Decode(content); err == nil && jsonStart.MatchString(text) {
			return table.ParseJSON(text, notes)
		}
	}
	return table.Parse(content)
}

const noColumn = -1

// Usual headings, folded, the likeliest first.
var (
	textHeadings  = []string{"text", "sentence", "review", "reviewtext", "content", "body", "comment", "tweet", "message", "document", "input", "phrase"}
	labelHeadings = []string{"label", "labels", "sentiment", "class", "category", "target", "polarity", "y"}
)

func headingIn(cells, headings []string) int {
	for _, heading := range headings {
		if column := slices.IndexFunc(cells, func(cell string) bool { return table.Fold(cell) == heading }); column >= 0 {
			return column
		}
	}
	return noColumn
}

func takeTextHeader(t *table.Table, options TextOptions) error {
	const mostTitleRows = 10
	t.DropTotals()
	if at := slices.IndexFunc(t.Rows[:min(len(t.Rows), mostTitleRows)], func(row table.Row) bool {
		return headingIn(row.Cells, textHeadings) != noColumn && headingIn(row.Cells, labelHeadings) != noColumn
	}); at >= 0 {
		t.SkipAbove(at)
	} else if !hasTextHeader(t, options) {
		return nil
	}
	return t.TakeHeader()
}

func hasTextHeader(t *table.Table, options TextOptions) bool {
	first := t.Rows[0].Cells
	if slices.ContainsFunc(first, table.IsNumber) {
		return false
	}
	named := slices.DeleteFunc([]string{table.Fold(options.TextColumn), table.Fold(options.LabelColumn)}, func(name string) bool { return name == "" })
	if column := headingIn(first, slices.Concat(named, textHeadings, labelHeadings)); column != noColumn {
		// Unless it is a label, such as the "y" of y and n.
		return !slices.ContainsFunc(t.Rows, func(row table.Row) bool { return row.Cells[column] == first[column] && !slices.Equal(row.Cells, first) })
	}
	// Otherwise a header is a row of short names that occur nowhere else, above labels that repeat.
	labelsRepeat := false
	for column, name := range first {
		counts := valueCounts(t.Rows[1:], column)
		if counts[labelKey(name)] > 0 || len(strings.Fields(name)) > 3 {
			return false
		}
		labelsRepeat = labelsRepeat || 2*len(counts) <= len(t.Rows)-1
	}
	return labelsRepeat
}

func valueCounts(rows []table.Row, column int) map[string]int {
	counts := map[string]int{}
	for _, row := range rows[:min(len(rows), 100_000)] {
		if cell := row.Cells[column]; len(cell) > maxLabelBytes {
			counts[cell]++
		} else if cell != "" {
			counts[labelKey(cell)]++
		}
	}
	return counts
}

func findTextColumns(t *table.Table, options TextOptions) (text, label int, err error) {
	text, label = headingIn(t.Header, textHeadings), headingIn(t.Header, labelHeadings)
	if options.TextColumn != "" {
		if text, err = t.Column(options.TextColumn); err != nil {
			return 0, 0, err
		}
	}
	if options.LabelColumn != "" {
		if label, err = t.Column(options.LabelColumn); err != nil {
			return 0, 0, err
		}
	}
	if text == noColumn {
		if text = wordiestColumn(t, label); text == noColumn {
			return 0, 0, errors.New("no column holds texts")
		}
	}
	if text == label {
		return 0, 0, fmt.Errorf("%s cannot hold both the texts and the labels", table.Quote(t.Name(text)))
	}
	if label == noColumn {
		label, err = guessLabelColumn(t, text)
	}
	return text, label, err
}

func wordiestColumn(t *table.Table, except int) int {
	best, bestLength := noColumn, 0
	for column := range t.Width() {
		length := 0
		for _, row := range t.Rows[:min(len(t.Rows), 1000)] {
			if cell := row.Cells[column]; !table.IsNumber(cell) {
				length += len(cell)
			}
		}
		if column != except && length > bestLength {
			best, bestLength = column, length
		}
	}
	return best
}

// guessLabelColumn looks for the one column of short values that repeat.
func guessLabelColumn(t *table.Table, text int) (int, error) {
	const tooFewToRepeat = 10
	var candidates []string
	label := noColumn
	for column := range t.Width() {
		if column == text || (t.Header != nil && isIDHeading(t.Header[column])) {
			continue
		}
		counts := valueCounts(t.Rows, column)
		repeats := 2*len(counts) <= len(t.Rows) || (len(t.Rows) < tooFewToRepeat && t.Width() == 2)
		if len(counts) > 0 && repeats && !slices.ContainsFunc(t.Rows, func(row table.Row) bool { return len(row.Cells[column]) > maxLabelBytes }) {
			label, candidates = column, append(candidates, t.Name(column))
		}
	}
	switch {
	case len(candidates) > 1:
		return 0, fmt.Errorf(`the labels could be in any of %s: head the right column "label"`, table.QuoteAll(candidates))
	case len(candidates) == 0 && t.Header == nil && t.Width() > 1:
		return 0, errors.New(`no column looks like labels: add a header that names the columns "text" and "label"`)
	}
	return label, nil
}

var lineBreakTag = regexp.MustCompile(`(?i)<br\s*/?>`)

func cleanText(text string) string {
	text = strings.ReplaceAll(text, "<br />", " ")
	if strings.Contains(text, "<") {
		text = lineBreakTag.ReplaceAllString(text, " ")
	}
	return strings.TrimSpace(text)
}

var idHeading = regexp.MustCompile(`^(?i:|#|id|idx|index|key|uuid|rowid|row|row[ _]?(number|names?)|no\.|nr\.?|unnamed: 0|.*[ _.-]id|id[ _.-].*)$|[a-z](Id|ID)$`)

func isIDHeading(name string) bool { return idHeading.MatchString(name) }

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
