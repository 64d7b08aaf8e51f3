package prompting

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/datasets"
)

type example struct {
	body  string
	class int
}

func classesOf(examples []example) []int {
	classes := make([]int, len(examples))
	for i, e := range examples {
		classes[i] = e.class
	}
	return classes
}

// A split is the texts of a task. No text is in two of its parts, and each part has every label that the texts allow.
type split struct {
	samples, shown, validation, heldout, forHead []example
	// counts are the labels', over all the texts but the held-out ones.
	counts []int
}

func newSplit(texts *datasets.Texts, labels []string, o Options) (split, error) {
	random := rand.New(rand.NewPCG(o.Seed, textStream))
	seen := map[string]bool{}
	training, err := shuffledExamples(texts.Train, labels, seen, random)
	if err != nil {
		return split{}, err
	}
	test, err := shuffledExamples(texts.Test, labels, seen, random)
	if err != nil {
		return split{}, err
	}
	var s split
	if s.samples, training, err = takeBalanced(training, labels, o.Samples); err != nil {
		return split{}, err
	}
	if s.shown, training, err = takeBalanced(training, labels, o.Examples); err != nil {
		return split{}, fmt.Errorf("after the samples, for the examples: %w", err)
	}
	random.Shuffle(len(s.shown), func(i, j int) { s.shown[i], s.shown[j] = s.shown[j], s.shown[i] })
	if o.ReserveValidation {
		s.validation, training = cutAt(training, o.Validation)
	}
	hasTest := len(test) > 0
	if !hasTest {
		spare := len(training)
		if o.Head == FittedHead {
			spare -= min(o.HeadTexts, (spare+1)/2)
		}
		// Taking from the end keeps the held-out texts the same as the samples grow.
		training, test = cutAt(training, len(training)-min(o.Heldout, spare))
	}
	s.heldout, test = cutAt(test, o.Heldout)
	if o.Head == FittedHead {
		if s.forHead, err = takeForHead(training, labels, o.HeadTexts); err != nil {
			return split{}, err
		}
	}
	// The samples have taken a rare label's first texts, so the front of what is left lacks it.
	rest := slices.Concat(s.validation, training[len(s.forHead):])
	if s.validation, rest = takeInProportion(rest, len(labels), o.Validation); o.Best {
		s.forHead, rest = takeInProportion(rest, len(labels), o.HeadTexts)
	}
	if hasTest {
		cover(s.validation, len(labels), rest, s.forHead)
		cover(s.heldout, len(labels), test)
	} else {
		cover(s.validation, len(labels), rest, s.forHead, s.heldout)
		cover(s.heldout, len(labels), rest, s.forHead, s.validation)
	}
	s.counts = countClasses(classesOf(slices.Concat(s.samples, s.shown, s.validation, s.forHead, rest)), len(labels))
	return s, nil
}

func cutAt(examples []example, n int) (front, rest []example) {
	n = min(n, len(examples))
	return examples[:n:n], examples[n:]
}

// takeInProportion takes at most n examples: one of each class, and then each class's share.
func takeInProportion(examples []example, labels, n int) (taken, rest []example) {
	counts, quotas := countClasses(classesOf(examples), labels), make([]int, labels)
	// Seats are dealt as by Sainte-Laguë, except that a class's first comes before any second.
	claim := func(class int) float64 {
		if quotas[class] == 0 {
			return float64(counts[class] * len(examples))
		}
		return float64(counts[class]) / float64(2*quotas[class]+1)
	}
	for range min(n, len(examples)) {
		next := -1
		for class := range labels {
			if quotas[class] < counts[class] && (next < 0 || claim(class) > claim(next)) {
				next = class
			}
		}
		quotas[next]++
	}
	for _, e := range examples {
		if quotas[e.class]--; quotas[e.class] >= 0 {
			taken = append(taken, e)
		} else {
			rest = append(rest, e)
		}
	}
	return taken, rest
}

// cover trades texts of part's commonest class for those that it lacks: with the unused texts, or with a part that has two.
func cover(part []example, labels int, unused []example, others ...[]example) {
	for class := range labels {
		counts := countClasses(classesOf(part), labels)
		commonest := slices.Index(counts, slices.Max(counts))
		if counts[class] > 0 || counts[commonest] < 2 {
			continue
		}
		for i, donor := range append([][]example{unused}, others...) {
			if classes := classesOf(donor); countClasses(classes, labels)[class] > min(i, 1) {
				given, taken := slices.Index(classesOf(part), commonest), slices.Index(classes, class)
				part[given], donor[taken] = donor[taken], part[given]
				break
			}
		}
	}
}

// takeForHead takes at most n examples, with one of every class among them however rare it is.
func takeForHead(examples []example, labels []string, n int) ([]example, error) {
	if n < len(labels) {
		return nil, fmt.Errorf("too few texts to fit a head: %d for %d labels", n, len(labels))
	}
	for class, label := range labels {
		at := slices.IndexFunc(examples[class:], func(e example) bool { return e.class == class })
		if at < 0 {
			return nil, fmt.Errorf("too few texts to fit a head: the samples and held-out texts leave none with the label %q", label)
		}
		examples[class], examples[class+at] = examples[class+at], examples[class]
	}
	return examples[:min(n, len(examples))], nil
}

// shuffledExamples leaves out repeats, so that a held-out text cannot also be a sample.
func shuffledExamples(texts []datasets.Text, labels []string, seen map[string]bool, random *rand.Rand) ([]example, error) {
	classes := map[string]int{}
	var examples []example
	for _, text := range texts {
		class, known := classes[text.Label]
		if !known {
			var err error
			if class, err = datasets.LabelIndex(text.Label, labels); err != nil {
				return nil, labelError(text.Label, err)
			}
			classes[text.Label] = class
		}
		if !seen[text.Body] {
			seen[text.Body] = true
			examples = append(examples, example{text.Body, class})
		}
	}
	random.Shuffle(len(examples), func(i, j int) { examples[i], examples[j] = examples[j], examples[i] })
	return examples, nil
}

func labelError(label string, err error) error {
	if label == "" {
		return err
	}
	return fmt.Errorf("%w; for labels of your own, choose the head %q", err, FittedHead)
}

// takeBalanced takes n examples, going round the classes that occur so that every prefix is balanced too.
func takeBalanced(examples []example, labels []string, n int) (taken, rest []example, err error) {
	if n > len(examples) {
		return nil, nil, fmt.Errorf("too few texts: %d samples were asked for, and there are %d different texts", n, len(examples))
	}
	byClass := make([][]int, len(labels))
	for i, e := range examples {
		byClass[e.class] = append(byClass[e.class], i)
	}
	byClass = slices.DeleteFunc(byClass, func(members []int) bool { return len(members) == 0 })
	isTaken := make([]bool, len(examples))
	for i := range n {
		members, round := byClass[i%len(byClass)], i/len(byClass)
		if round == len(members) {
			return nil, nil, fmt.Errorf("too few texts: the label %q has %d, enough for %d balanced samples but not for %d",
				labels[examples[members[0]].class], len(members), i, n)
		}
		taken, isTaken[members[round]] = append(taken, examples[members[round]]), true
	}
	for i, e := range examples {
		if !isTaken[i] {
			rest = append(rest, e)
		}
	}
	return taken, rest, nil
}
