package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/store/hub"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/weights"
)

// These names always mean the built-in or public thing. A file of the same name is ./mini.
const (
	miniName    = "mini"
	imdbName    = "imdb"
	reviewsName = "reviews"
)

const (
	miniStandIn    = `The model "mini" is a stand-in for DistilBERT: a small one, trained on IMDb and built into bfml.`
	reviewsStandIn = `The data "reviews" is a stand-in for IMDb: 220 short reviews, model-written and model-labelled.`
)

// textModel is what --model names.
type textModel struct {
	*models.TextClassifier
	name string
	// reference finds the model again from any working folder.
	reference string
	standIns  []string
}

// openTextModel loads a folder, a Hub model or mini. Without a name it loads the default Hub model, or else mini.
func openTextModel(ctx context.Context, a *app, name string) (textModel, error) {
	if name == miniName {
		model, err := weights.Mini()
		return textModel{model, miniName, miniName, []string{miniStandIn}}, err
	}
	m := textModel{name: cmp.Or(name, hub.DefaultModel)}
	dir, err := m.locate(ctx, a)
	if name == "" && errors.Is(err, datasets.ErrUnavailable) {
		a.notice(fmt.Sprintf("%v; using the stand-in %q", err, miniName))
		return openTextModel(ctx, a, miniName)
	} else if err != nil {
		return m, err
	}
	m.TextClassifier, err = models.LoadTextClassifier(dir)
	return m, err
}

// locate returns the model's folder, and sets its reference.
func (m *textModel) locate(ctx context.Context, a *app) (dir string, err error) {
	if _, err = os.Stat(m.name); err == nil {
		m.reference, err = filepath.Abs(m.name)
		return m.name, err
	}
	if !hub.IsName(m.name) {
		return "", fmt.Errorf("there is no model %q: name a folder, a Hugging Face model or %s", m.name, miniName)
	}
	m.reference = m.name
	return hub.Resolve(ctx, m.name, a.stderr)
}

// textData is what --data names.
type textData struct {
	*datasets.Texts
	name     string
	standIns []string
}

func addTextColumnFlags(cmd *cobra.Command) *datasets.TextOptions {
	var columns datasets.TextOptions
	cmd.Flags().StringVar(&columns.TextColumn, "text-column", "", "heading or number of the `column` of --data that holds the texts (default: found by itself)")
	cmd.Flags().StringVar(&columns.LabelColumn, "label-column", "", "the same for the `column` that holds the labels")
	return &columns
}

// openTextData reads a file or folder, IMDb or the built-in reviews. Without a name it reads IMDb, or else the reviews.
func openTextData(ctx context.Context, a *app, name string, columns datasets.TextOptions) (d textData, err error) {
	d.name = cmp.Or(name, imdbName)
	switch d.name {
	case reviewsName:
		d.Texts, err = datasets.StandInReviews()
		d.standIns = []string{reviewsStandIn}
	case imdbName:
		d.Texts, err = datasets.IMDb(ctx, a.stderr)
	default:
		d.Texts, err = datasets.ReadTexts(name, columns)
	}
	if name == "" && errors.Is(err, datasets.ErrUnavailable) {
		a.notice(fmt.Sprintf("%v; using the stand-in %q", err, reviewsName))
		return openTextData(ctx, a, reviewsName, columns)
	} else if err != nil {
		return d, err
	}
	for _, note := range d.Notes {
		a.notice(d.name + ": " + note)
	}
	return d, nil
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
