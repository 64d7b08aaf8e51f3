package text

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/prompting"
)

// classifyInput is what a template needs to know of the texts.
type classifyInput struct {
	labels, columns []string
	examples        []datasets.Text
}

// openTexts gives v its texts.
func (o *Classification) openTexts(ctx context.Context, c Console, v *Verdicts, adapter *prompting.Adapter) (input classifyInput, err error) {
	if input.columns = adapter.Columns; strings.Contains(o.Columns.TextColumn, ",") {
		input.columns = strings.SplitN(o.Columns.TextColumn, ",", 2)
	} else if strings.Contains(o.Template, "{a}") && strings.Contains(o.Template, "{b}") {
		input.columns = []string{"a", "b"}
	}
	if o.Data != "" {
		if input, err = o.readData(ctx, c, v, adapter); err != nil {
			return input, err
		}
	}
	switch isPairs := input.columns != nil; {
	case adapter.Columns != nil && !isPairs:
		return input, fmt.Errorf("%s is for pairs of %q and %q: name the two columns of %s with --text-column", o.PromptDir, adapter.Columns[0], adapter.Columns[1], o.Data)
	case adapter.Columns == nil && isPairs && (adapter.SameWeights || adapter.OtherWeights):
		return input, fmt.Errorf("%s is for single texts, and these are pairs: name one column with --text-column", o.PromptDir)
	case isPairs && len(o.Texts)%2 != 0:
		return input, job.Usagef("the texts are pairs, so give --text twice for each")
	case len(o.Texts) > 0:
		v.texts = nil
		for parts := range slices.Chunk(o.Texts, max(len(input.columns), 1)) {
			// A single text must not pass for a pair.
			body := datasets.Text{Body: datasets.Pair(parts[0], "")}.Parts()[0]
			if isPairs {
				body = datasets.Pair(parts[0], parts[1])
			}
			v.texts = append(v.texts, datasets.Text{Body: body})
		}
	case len(v.texts) == 0:
		return input, fmt.Errorf("%s has no texts beside the examples", o.Data)
	}
	return input, nil
}

func (o *Classification) readData(ctx context.Context, c Console, v *Verdicts, adapter *prompting.Adapter) (input classifyInput, err error) {
	var data namedData
	if columns := o.Columns; columns.TextColumn == "" && adapter.Columns != nil {
		columns.TextColumn = strings.Join(adapter.Columns, ",")
		data, err = openData(ctx, c, o.Data, columns)
	}
	if data.Texts == nil || err != nil {
		if data, err = openData(ctx, c, o.Data, o.Columns); err != nil {
			return input, err
		}
	}
	classes := adapter.Labels()
	if o.Template != "" || o.ownHead() && (*transformer.Checkpoint)(adapter.Model).Network().Regression {
		classes = nil // the data's labels become the template's, or are values
	}
	if err := data.settle(c, classes); err != nil {
		return input, err
	}
	input.columns = data.Columns
	if input.examples, v.texts, err = takeExamples(data.Train, o.Examples); err != nil {
		return input, fmt.Errorf("%s: %w", o.Data, err)
	}
	if v.StandIns = append(v.StandIns, data.standIns...); len(data.Test) > 0 && len(o.Texts) == 0 {
		c.Notice(fmt.Sprintf("%s: classifying the %d texts of its test split", o.Data, len(data.Test)))
		v.texts = data.Test
	} else if o.Examples > 0 && len(o.Texts) == 0 {
		c.Notice(fmt.Sprintf("%s: the first texts of each label, %d in all, are the examples and are not classified", o.Data, o.Examples))
	}
	input.labels = datasets.Classes(slices.Concat(input.examples, v.texts))
	return input, nil
}

// takeExamples takes the first texts of each label, going round the labels.
func takeExamples(texts []datasets.Text, n int) (examples, rest []datasets.Text, err error) {
	if n == 0 {
		return nil, texts, nil
	}
	labels, rest := datasets.Classes(texts), slices.Clone(texts)
	for i := range n {
		at := slices.IndexFunc(rest, func(text datasets.Text) bool {
			class, err := datasets.LabelIndex(text.Label, labels)
			return err == nil && class == i%len(labels)
		})
		if at < 0 {
			return nil, nil, fmt.Errorf("there are labelled texts for %d balanced examples, and not for %d", i, n)
		}
		examples = append(examples, rest[at])
		rest = slices.Delete(rest, at, at+1)
	}
	return examples, rest, nil
}
