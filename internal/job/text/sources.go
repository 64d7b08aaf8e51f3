// Package text holds the jobs on texts: tuning a prompt, classifying and training.
package text

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/store/hub"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/weights"
)

// These names always mean the built-in or public thing. A file of the same name is ./mini.
const (
	Mini    = "mini"
	IMDb    = "imdb"
	Reviews = "reviews"
)

const (
	miniStandIn    = `The model "mini" is a stand-in for a full-size model: a small DistilBERT, trained on IMDb and built into bfml.`
	reviewsStandIn = `The data "reviews" is a stand-in for IMDb: 220 short reviews, model-written and model-labelled.`
)

// Console is where a job tells the user what is not a result. Both fields are required.
type Console struct {
	Notice   func(message string)
	Progress io.Writer
}

// namedModel is what --model names.
type namedModel struct {
	*models.TextClassifier
	name string
	// reference finds the model again from any working folder.
	reference string
	standIns  []string
}

// openModel loads a folder, a Hub model or mini. Without a name it loads the usual Hub model, or else mini.
func openModel(ctx context.Context, c Console, name, usual string) (namedModel, error) {
	if name == Mini {
		model, err := weights.Mini()
		return namedModel{model, Mini, Mini, []string{miniStandIn}}, err
	}
	m := namedModel{name: cmp.Or(name, usual)}
	dir, err := m.locate(ctx, c)
	if name == "" && errors.Is(err, datasets.ErrUnavailable) {
		c.Notice(fmt.Sprintf("%v; using the stand-in %q", err, Mini))
		return openModel(ctx, c, Mini, "")
	} else if err != nil {
		return m, err
	}
	if m.TextClassifier, err = models.LoadTextClassifier(dir); err != nil {
		return m, err
	}
	for _, note := range m.checkpoint().Tokenizer().Notes {
		c.Notice(m.name + ": " + note)
	}
	return m, nil
}

func (m *namedModel) checkpoint() *transformer.Checkpoint {
	return (*transformer.Checkpoint)(m.TextClassifier)
}

// locate returns the model's folder, and sets its reference.
func (m *namedModel) locate(ctx context.Context, c Console) (dir string, err error) {
	if _, err = os.Stat(m.name); err == nil {
		m.reference, err = filepath.Abs(m.name)
		return m.name, err
	}
	if !hub.IsName(m.name) {
		return "", fmt.Errorf("there is no model %q: name a folder, a Hugging Face model or %s", m.name, Mini)
	}
	m.reference = m.name
	kind := hub.Text
	kind.Accept = transformer.CheckConfig
	return kind.Resolve(ctx, m.name, c.Progress)
}

// namedData is what --data names.
type namedData struct {
	*datasets.Texts
	name     string
	standIns []string
}

// openData reads a file or folder, IMDb or the built-in reviews. Without a name it reads IMDb, or else the reviews.
func openData(ctx context.Context, c Console, name string, columns datasets.TextOptions) (d namedData, err error) {
	d.name = cmp.Or(name, IMDb)
	switch d.name {
	case Reviews:
		d.Texts, err = datasets.StandInReviews()
		d.standIns = []string{reviewsStandIn}
	case IMDb:
		d.Texts, err = datasets.IMDb(ctx, c.Progress)
	default:
		d.Texts, err = datasets.ReadTexts(name, columns)
	}
	if name == "" && errors.Is(err, datasets.ErrUnavailable) {
		c.Notice(fmt.Sprintf("%v; using the stand-in %q", err, Reviews))
		return openData(ctx, c, Reviews, columns)
	}
	return d, err
}

// settle matches the labels to a model's classes, if it has any, and says what reading the data assumed.
func (d namedData) settle(c Console, classes []string) (err error) {
	if len(classes) > 0 {
		err = d.MatchLabels(classes)
	}
	for _, note := range d.Notes {
		c.Notice(d.name + ": " + note)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", d.name, err)
	}
	return nil
}

// classesOf returns each text's place among labels.
func classesOf(texts []datasets.Text, labels []string) ([]int, error) {
	classes := make([]int, len(texts))
	for i, text := range texts {
		var err error
		if classes[i], err = datasets.LabelIndex(text.Label, labels); err != nil {
			return nil, err
		}
	}
	return classes, nil
}
