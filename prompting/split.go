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

// A split is the texts of a task. No text is in two of its parts.
type split struct{ samples, validation, heldout, forHead []example }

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
	if o.ReserveValidation {
		n := min(o.Validation, len(training))
		s.validation, training = training[:n], training[n:]
	}
	if len(test) == 0 {
		spare := len(training)
		if o.Head == FittedHead {
			spare -= min(o.HeadTexts, (spare+1)/2)
		}
		// Taking from the end keeps the held-out texts the same as the samples grow.
		cut := len(training) - min(o.Heldout, spare)
		training, test = training[:cut], training[cut:]
	}
	s.heldout = test[:min(o.Heldout, len(test))]
	if o.Head == FittedHead {
		if s.forHead, err = takeForHead(training, labels, o.HeadTexts); err != nil {
			return split{}, err
		}
	}
	if rest := training[len(s.forHead):]; !o.ReserveValidation {
		s.validation = rest[:min(o.Validation, len(rest))]
	}
	return s, nil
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
