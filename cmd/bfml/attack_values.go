package main

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job/attack"
)

// classFlag sets a class, or leaves it nil. Class 0 is not the same as none.
type classFlag struct{ class **int }

func (c classFlag) Set(text string) error {
	class, err := strconv.Atoi(text)
	if err != nil || class < 0 {
		return errors.New("give the number of a class, counted from 0")
	}
	*c.class = &class
	return nil
}

func (c classFlag) String() string {
	if *c.class == nil {
		return ""
	}
	return strconv.Itoa(**c.class)
}

func (classFlag) Type() string { return "class" }

// fraction is a positive number that may be written as a ratio, such as 8/255.
type fraction float64

func (f *fraction) Set(text string) error {
	above, below, isRatio := strings.Cut(text, "/")
	if !isRatio {
		below = "1"
	}
	numerator, aboveErr := strconv.ParseFloat(strings.TrimSpace(above), 64)
	denominator, belowErr := strconv.ParseFloat(strings.TrimSpace(below), 64)
	value := numerator / denominator
	if aboveErr != nil || belowErr != nil || !(value > 0) || math.IsInf(value, 0) {
		return errors.New("give a positive number, such as 0.3 or 8/255")
	}
	*f = fraction(value)
	return nil
}

func (f *fraction) String() string {
	if *f == attack.PaperLFCost {
		return "1/118.8"
	}
	return strconv.FormatFloat(float64(*f), 'g', -1, 64)
}

func (*fraction) Type() string { return "number" }

// fractions is a comma list of them.
type fractions []float64

func (f *fractions) Set(text string) error {
	*f = nil
	for part := range strings.SplitSeq(text, ",") {
		var value fraction
		if err := value.Set(part); err != nil {
			return err
		}
		*f = append(*f, float64(value))
	}
	return nil
}

func (f *fractions) String() string {
	var parts []string
	for _, value := range *f {
		parts = append(parts, new(fraction(value)).String())
	}
	return strings.Join(parts, ",")
}

func (*fractions) Type() string { return "numbers" }

// answersFlag keeps the word as it was typed, since a resume compares that.
type answersFlag struct {
	word       string
	labelsOnly *bool
}

func addAnswersFlag(cmd *cobra.Command, labelsOnly *bool) {
	cmd.Flags().Var(&answersFlag{"scores", labelsOnly}, "answers", "what is seen of the model: scores, or labels for the top class alone")
	completeFrom(cmd, "answers", "scores", "labels")
}

func (f *answersFlag) Set(word string) error {
	f.word, *f.labelsOnly = word, strings.EqualFold(word, "labels")
	if !*f.labelsOnly && !strings.EqualFold(word, "scores") {
		return errors.New("give scores or labels")
	}
	return nil
}

func (f *answersFlag) String() string { return f.word }

func (*answersFlag) Type() string { return "string" }
