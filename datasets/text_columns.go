package datasets

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/bfml/bfml/internal/format/table"
)

const noColumn = -1

// Usual headings, folded, the likeliest first.
var (
	textHeadings  = []string{"text", "sentence", "review", "reviewtext", "content", "body", "comment", "tweet", "message", "document", "input", "phrase"}
	labelHeadings = []string{"label", "labels", "sentiment", "class", "category", "target", "polarity", "y"}
	pairHeadings  = [][2]string{
		{"premise", "hypothesis"}, {"sentence1", "sentence2"}, {"question1", "question2"}, {"text1", "text2"}, {"texta", "textb"}, {"sentencea", "sentenceb"},
	}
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
	if t.Header != nil || t.IsJSON() && t.Width() == 1 {
		return nil
	}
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
	firstOfPair, _, _ := strings.Cut(options.TextColumn, ",")
	named := slices.DeleteFunc([]string{table.Fold(options.TextColumn), table.Fold(firstOfPair), table.Fold(options.LabelColumn)}, func(name string) bool { return name == "" })
	if column := headingIn(first, slices.Concat(named, textHeadings, labelHeadings)); column != noColumn {
		// Unless it is a label, such as the "y" of y and n.
		return !slices.ContainsFunc(t.Rows, func(row table.Row) bool { return row.Cells[column] == first[column] && !slices.Equal(row.Cells, first) })
	}
	// Otherwise a header is a row of short names that occur nowhere else, above labels that repeat.
	labelsRepeat := false
	for column, name := range first {
		if name == "" {
			continue
		}
		counts := valueCounts(t.Rows[1:], column)
		if counts[labelKey(name)] > 0 || len(strings.Fields(name)) > 3 {
			return false
		}
		labelsRepeat = labelsRepeat || 2*len(counts) <= len(t.Rows)-1
	}
	return labelsRepeat
}

const countedRows = 100_000

func valueCounts(rows []table.Row, column int) map[string]int {
	counts := map[string]int{}
	for _, row := range rows[:min(len(rows), countedRows)] {
		if cell := row.Cells[column]; len(cell) > maxLabelBytes {
			counts[cell]++
		} else if cell != "" {
			counts[labelKey(cell)]++
		}
	}
	return counts
}

// textColumns says where a table has its texts and labels.
type textColumns struct {
	text, label int
	second      int  // of a pair
	guessed     bool // the labels have a heading, which does not say so
}

func findTextColumns(t *table.Table, options TextOptions) (c textColumns, err error) {
	c.text, c.label = findHeading(t, textHeadings), findHeading(t, labelHeadings)
	if err := c.findTexts(t, options.TextColumn); err != nil {
		return c, err
	}
	unlabelled := table.Fold(options.LabelColumn) == "none" && headingIn(t.Header, []string{"none"}) == noColumn
	if options.LabelColumn != "" && !unlabelled {
		if c.label, err = chosenColumn(t, options.LabelColumn); err != nil {
			return c, err
		}
	}
	if c.text == noColumn {
		if c.text = wordiestColumn(t, c.label); c.text == noColumn {
			return c, errors.New("no column holds texts")
		}
	}
	switch first := t.Rows[0].Cells[c.text]; {
	case t.IsJSON() && strings.ContainsAny(first[:min(len(first), 1)], "[{") && json.Valid([]byte(first)) && options.TextColumn == "":
		return c, fmt.Errorf(`the JSON field %s holds lists, not texts: give one object such as {"text": "…", "label": "…"} for each text, or name the field with --text-column`, table.Quote(t.Name(c.text)))
	case unlabelled:
		c.label = noColumn
	case c.text == c.label || c.second != noColumn && c.second == c.label:
		return c, fmt.Errorf("%s cannot hold both the texts and the labels", table.Quote(t.Name(c.label)))
	case c.label == noColumn:
		c.label, err = guessLabelColumn(t, c.text, c.second)
		c.guessed = t.Header != nil
	}
	if options.TextColumn == "" {
		c.noteUnreadTexts(t)
	}
	return c, err
}

// findTexts reads the name of a column, or of two with a comma between. Without a name it looks for the headings of a pair.
func (c *textColumns) findTexts(t *table.Table, name string) (err error) {
	if c.second = noColumn; name == "" {
		for _, pair := range pairHeadings {
			if first, second := findHeading(t, pair[:1]), findHeading(t, pair[1:]); first != noColumn && second != noColumn {
				c.text, c.second = first, second
				break
			}
		}
		return nil
	}
	names := strings.Split(name, ",")
	if c.text, err = chosenColumn(t, name); err == nil || len(names) == 1 {
		return err
	}
	if len(names) > 2 {
		return fmt.Errorf("texts come from one column, or from two for pairs, and not from %d", len(names))
	}
	if c.text, err = chosenColumn(t, strings.TrimSpace(names[0])); err != nil {
		return err
	}
	if c.second, err = chosenColumn(t, strings.TrimSpace(names[1])); err == nil && c.second == c.text {
		err = fmt.Errorf("%s cannot hold both texts of a pair", table.Quote(t.Name(c.text)))
	}
	return err
}

// noteUnreadTexts names the other columns whose cells have several words.
func (c *textColumns) noteUnreadTexts(t *table.Table) {
	const wordsInText = 3
	rows := t.Rows[:min(len(t.Rows), 1000)]
	for column := range t.Width() {
		words := 0
		for _, row := range rows {
			for word := range strings.FieldsSeq(row.Cells[column]) {
				if strings.ContainsFunc(word, unicode.IsLetter) {
					words += max(countUnspaced(word), 1)
				}
			}
		}
		if words >= wordsInText*len(rows) && column != c.text && column != c.second && column != c.label {
			pair := fmt.Sprintf("%d,%d", c.text+1, column+1)
			if t.Header != nil {
				pair = t.Name(c.text) + "," + t.Name(column)
			}
			t.Notes = append(t.Notes, fmt.Sprintf("%s holds texts too, and is not read: --text-column %s reads pairs", table.Quote(t.Name(column)), table.Quote(pair)))
		}
	}
}

// countUnspaced counts the characters of scripts without spaces, each of which is about a word.
func countUnspaced(word string) (n int) {
	for _, r := range word {
		if unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai) {
			n++
		}
	}
	return n
}

// findHeading also looks at the last word of a JSON path such as "data.text".
func findHeading(t *table.Table, headings []string) int {
	if column := headingIn(t.Header, headings); column != noColumn || !t.IsJSON() {
		return column
	}
	var ends []string
	for _, path := range t.Header {
		ends = append(ends, path[strings.LastIndexByte(path, '.')+1:])
	}
	return headingIn(ends, headings)
}

// chosenColumn numbers JSON fields in alphabetical order, as their order in a file means nothing.
func chosenColumn(t *table.Table, wanted string) (int, error) {
	column, err := t.Column(wanted)
	if err == nil && t.IsJSON() && t.Header != nil && wanted == strconv.Itoa(column+1) && !slices.Contains(t.Header, wanted) {
		column = slices.Index(t.Header, slices.Sorted(slices.Values(t.Header))[column])
	}
	return column, err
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
func guessLabelColumn(t *table.Table, text, second int) (int, error) {
	const tooFewToRepeat = 10
	var candidates []string
	label := noColumn
	for column := range t.Width() {
		if column == text || column == second || (t.Header != nil && table.IsIDHeading(t.Header[column])) {
			continue
		}
		counts := valueCounts(t.Rows, column)
		repeats := 2*len(counts) <= len(t.Rows) || (len(t.Rows) < tooFewToRepeat && t.Width() == 2)
		filled := 0
		for _, count := range counts {
			filled += count
		}
		// A heading vouches for a column with few values; without one they are stray notes.
		if (len(counts) > 1 || filled > 0 && t.Width() == 2) && (t.Header != nil || 2*filled >= min(len(t.Rows), countedRows)) && repeats && !slices.ContainsFunc(t.Rows, func(row table.Row) bool { return len(row.Cells[column]) > maxLabelBytes }) {
			label, candidates = column, append(candidates, t.Name(column))
		}
	}
	switch {
	case len(candidates) > 1:
		t.Notes = append(t.Notes, fmt.Sprintf("any of %s could hold labels: name one with --label-column", table.QuoteAll(candidates)))
		return noColumn, nil
	case len(candidates) == 0 && t.Header == nil && t.Width() > 1:
		return 0, errors.New(`no column looks like labels: name it with --label-column, which may be "none", or add a header with "text" and "label"`)
	}
	return label, nil
}
