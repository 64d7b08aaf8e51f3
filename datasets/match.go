package datasets

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
)

// MatchLabels respells each label as the name of its class, and adds to Notes what it assumed. Beyond what
// LabelIndex knows, it reads what only all the labels together show: -1 and 1 for negative and positive,
// places from 0 for classes such as "1 star", and that a guessed column holds no labels, which it then drops.
func (t *Texts) MatchLabels(classes []string) error {
	var labels []string
	places := map[string]int{}
	for _, part := range [][]Text{t.Train, t.Test} {
		for _, text := range part {
			if _, seen := places[text.Label]; !seen && text.Label != "" {
				places[text.Label], labels = 0, append(labels, text.Label)
			}
		}
	}
	respell, note := labelScheme(classKeys(labels), classes)
	var firstErr error
	for _, label := range labels {
		var err error
		places[label], err = LabelIndex(cmp.Or(respell[labelKey(label)], label), classes)
		firstErr = cmp.Or(firstErr, err)
	}
	if t.Unlabelled != nil && areNoLabels(labels, classes, firstErr == nil) {
		t.Train, t.Unlabelled = t.Unlabelled, nil
		t.Notes = slices.DeleteFunc(t.Notes, func(note string) bool { return strings.Contains(note, skippedForLabels) })
		t.Notes = append(t.Notes, fmt.Sprintf("read no labels: %s are not the model's classes", table.QuoteAll(labels)))
		return nil
	}
	if firstErr != nil {
		return firstErr
	}
	if note != "" {
		t.Notes = append(t.Notes, note)
	}
	for _, part := range [][]Text{t.Train, t.Test} {
		for i, text := range part {
			if text.Label != "" {
				part[i].Label = classes[places[text.Label]]
			}
		}
	}
	return nil
}

// labelScheme returns the class names that these labels stand for, where they follow a scheme of their own.
func labelScheme(keys, classes []string) (names map[string]string, note string) {
	has := func(key string) bool { return slices.Contains(keys, key) }
	numbers := classNumbers(classes)
	switch {
	case has("-1") && !slices.Contains(classKeys(classes), "-1") && len(classes) == 2 && !has("0"):
		return map[string]string{"-1": "negative", "1": "positive"}, "read the labels -1 and 1 as negative and positive"
	case has("-1") && slices.Contains(classKeys(classes), "neutral") && slices.Contains(classKeys(classes), "negative"):
		return map[string]string{"-1": "negative", "0": "neutral", "1": "positive"}, "read the labels -1, 0 and 1 as negative, neutral and positive"
	case numbers == nil || slices.Contains(numbers, "0") || !slices.ContainsFunc(keys, table.IsNumber):
		return nil, ""
	case has("0") && !has(strconv.Itoa(len(classes))):
		names = map[string]string{}
		for place, class := range classes {
			names[strconv.Itoa(place)] = class
		}
		return names, fmt.Sprintf("the labels count from 0: read 0 as %s", table.Quote(classes[0]))
	}
	return nil, fmt.Sprintf("read the label 1 as %s", table.Quote(classes[slices.Index(numbers, "1")]))
}

// areNoLabels judges a guessed column. One class's name in it shows labels, whatever else is there. True and false may answer any question.
func areNoLabels(labels, classes []string, allKnown bool) bool {
	names := classKeys(classes)
	answersOnly := true
	for _, key := range classKeys(labels) {
		if slices.Contains(names, key) && !table.IsNumber(key) {
			return false
		}
		answersOnly = answersOnly && slices.Contains([]string{"true", "false", "yes", "no"}, key)
	}
	return !allKnown || answersOnly
}
