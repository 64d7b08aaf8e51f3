package datasets

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
)

const maxLabelBytes = 100

// LabelIndex returns the place of a text's label among a model's classes. A label is a class's name in
// any case, or its number: the one in names such as "1 star" to "5 stars", or else its place from 0. With
// two classes, "neg" and "pos", "no" and "yes", and "false" and "true" are understood as well.
func LabelIndex(label string, classes []string) (int, error) {
	key := labelKey(label)
	if key == "" {
		return 0, errors.New("a text has no label")
	}
	keys, numbers := classKeys(classes), classNumbers(classes)
	if index := slices.Index(keys, key); index >= 0 {
		return index, nil
	}
	if index := slices.Index(numbers, key); index >= 0 {
		return index, nil
	}
	// Classes called 1 to 5 leave no doubt that a 0 is none of them.
	numbered := numbers != nil || len(keys) > 0 && table.IsNumber(keys[0])
	if index, err := strconv.Atoi(key); err == nil && !numbered && index >= 0 && index < len(classes) {
		return index, nil
	}
	if side, ok := polarities[key]; ok && len(classes) == 2 {
		for index, class := range keys {
			if classSide, ok := polarities[class]; (ok && classSide == side) || class == strconv.Itoa(side) {
				return index, nil
			}
		}
	}
	if numbered {
		return 0, fmt.Errorf("unknown label %s: the model's labels are %s", table.Quote(label), table.QuoteAll(classes))
	}
	return 0, fmt.Errorf("unknown label %s: the model's labels are %s, or 0 to %d", table.Quote(label), table.QuoteAll(classes), len(classes)-1)
}

func classKeys(classes []string) []string {
	keys := make([]string, len(classes))
	for i, class := range classes {
		keys[i] = labelKey(class)
	}
	return keys
}

var numberedName = regexp.MustCompile(`^\D*(\d+)\D*$`)

// classNumbers returns the number in each name, if they all have a different one and run without a gap.
func classNumbers(classes []string) (numbers []string) {
	var values []int
	for _, class := range classes {
		match := numberedName.FindStringSubmatch(class)
		if match == nil || table.IsNumber(labelKey(class)) {
			return nil
		}
		value, _ := strconv.Atoi(match[1])
		numbers, values = append(numbers, strconv.Itoa(value)), append(values, value)
	}
	slices.Sort(values)
	for i, value := range values {
		if value != values[0]+i || values[0] > 1 {
			return nil
		}
	}
	return numbers
}

var polarities = map[string]int{"negative": 0, "no": 0, "false": 0, "positive": 1, "yes": 1, "true": 1}

// Classes returns the distinct labels of texts, for a model that has none yet: numbers
// in rising order, then names in alphabetical order, each as it is first spelled.
func Classes(texts []Text) []string {
	var classes []string
	spellings, keys := map[string]bool{"": true}, map[string]bool{}
	for _, text := range texts {
		if spellings[text.Label] {
			continue
		}
		spellings[text.Label] = true
		if key := labelKey(text.Label); !keys[key] {
			keys[key] = true
			classes = append(classes, text.Label)
		}
	}
	slices.SortFunc(classes, func(a, b string) int {
		a, b = labelKey(a), labelKey(b)
		x, aIsNumber := table.ParseNumber(a, table.Point)
		y, bIsNumber := table.ParseNumber(b, table.Point)
		switch {
		case aIsNumber && bIsNumber:
			return cmp.Compare(x, y)
		case aIsNumber:
			return -1
		case bIsNumber:
			return 1
		}
		return cmp.Compare(a, b)
	})
	return classes
}

// isMissingLabel is narrower than for numbers, since "none" and "-" can be classes.
func isMissingLabel(label string) bool {
	return table.IsMissing(label) && !slices.Contains([]string{"none", "nil", "missing", "-", "--", "?"}, strings.ToLower(label))
}

// labelKey is equal for spellings of one label: "1", "1.0" and "LABEL_1", or "Pos" and "POSITIVE".
func labelKey(label string) string {
	bare := strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(label)), "__label__"), "label_")
	for _, mark := range []table.Decimal{table.Point, table.Comma} {
		if number, ok := table.ParseNumber(bare, mark); ok {
			return strconv.FormatFloat(number, 'f', -1, 64)
		}
	}
	switch key := table.Fold(bare); key {
	case "neg":
		return "negative"
	case "pos":
		return "positive"
	case "":
		return bare // such as "-"
	default:
		return key
	}
}
