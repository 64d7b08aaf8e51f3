package prompting

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/table"
)

// pairWords gives each of the known labels its word, by the rules of [Options.Words].
// Entries that are left over bring labels of their own, which come last.
func pairWords(entries, known []string) (labels, words []string, err error) {
	if len(entries) == 0 {
		if len(known) == 0 {
			return nil, nil, errors.New("a template needs words, one for each label")
		}
		return slices.Clone(known), slices.Clone(known), nil
	}
	labels, words = slices.Clone(known), make([]string, len(known))
	var unplaced []string
	for _, entry := range entries {
		label, word, named := cutLast(entry, "=")
		class := slices.IndexFunc(labels, func(name string) bool { return strings.EqualFold(name, cmp.Or(label, word)) })
		if index, err := datasets.LabelIndex(label, known); named && class < 0 && err == nil {
			class = index
		}
		switch {
		case word == "" || named && label == "":
			return nil, nil, fmt.Errorf("%q is neither a word nor label=word", entry)
		case class >= 0 && words[class] != "":
			return nil, nil, fmt.Errorf("the label %q has two words, %q and %q", labels[class], words[class], word)
		case class >= 0:
			words[class] = word
		case named:
			labels, words = append(labels, label), append(words, word)
		default:
			unplaced = append(unplaced, word)
		}
	}
	for class := range known {
		if words[class] != "" {
			continue
		}
		if len(unplaced) == 0 {
			return nil, nil, fmt.Errorf("the label %q has no word: give one for each of %s", known[class], table.QuoteAll(known))
		}
		if words[class], unplaced = unplaced[0], unplaced[1:]; len(unplaced) > 0 && !slices.Contains(words, "") {
			return nil, nil, fmt.Errorf("there are %d words for the %d labels %s: say which is whose, as label=word", len(entries), len(known), table.QuoteAll(known))
		}
	}
	return append(labels, unplaced...), append(words, unplaced...), nil
}

// cutLast splits "label=word", since a label may hold the separator. Without one, s is the word.
func cutLast(s, separator string) (before, after string, found bool) {
	i := strings.LastIndex(s, separator)
	if i < 0 {
		return "", strings.TrimSpace(s), false
	}
	return strings.TrimSpace(s[:i]), strings.TrimSpace(s[i+len(separator):]), true
}
