package link

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/attack"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/remote/inference"
	"github.com/bfml/bfml/optim"
)

const maxClasses = 1 << 20

type attackRequest struct {
	// Shape is channels, height and width. Pixels are float32s.
	Shape  [3]int `json:"shape"`
	Pixels []byte `json:"pixels"`
	Labels []int  `json:"labels"`
	// Table is in place of the images.
	Table *tableRequest `json:"table"`

	Model     network `json:"model"`
	Surrogate network `json:"surrogate"`
	// Server is for a model that a URL names. Its timeout is in seconds.
	Server struct {
		Batch   int              `json:"batch"`
		Rate    float64          `json:"rate"`
		Retries *int             `json:"retries"`
		Timeout float64          `json:"timeout"`
		Layout  inference.Layout `json:"layout"`
		Output  string           `json:"output"`
	} `json:"server"`

	Eps            float64      `json:"eps"`
	SmallerEps     []float64    `json:"smaller_eps"`
	Norm           attacks.Norm `json:"norm"`
	Loss           attacks.Loss `json:"loss"`
	Target         *int         `json:"target"`
	LabelsOnly     bool         `json:"labels_only"`
	Repeats        int          `json:"repeats"`
	SquareP        float64      `json:"square_p"`
	LFCost         *float64     `json:"lf_cost"`
	DistillQueries int          `json:"distill_queries"`
	Learn          bool         `json:"learn"`
}

// network is the caller's own, or else one that Name gives as on the command line.
type network struct {
	Name string `json:"name"`
	Own  bool   `json:"own"`
	// Classes is 0 for one that answers with labels.
	Classes   int       `json:"classes"`
	Gradients bool      `json:"gradients"`
	Mean      []float32 `json:"mean"`
	Std       []float32 `json:"std"`
	Scale     float32   `json:"input_scale"`
}

func (n network) normalization() imagemodel.Normalization {
	return imagemodel.Normalization{Scale: n.Scale, Mean: n.Mean, Std: n.Std}
}

type attackResult struct {
	// Document is result.json without pixels, and Text what the command prints.
	Document json.RawMessage `json:"document"`
	Text     string          `json:"text"`
	// Pixels are the adversarial images of the document's runs.
	Pixels [][]byte `json:"pixels"`
}

func (r *attackRequest) runImages(ctx context.Context, c *caller, options job.Options, chosen settings) (*job.Result, error) {
	config, err := r.config(c)
	if err != nil {
		return nil, job.UsageError{Err: err}
	}
	search, known := attack.Defaults(config.Settings)
	if search.Method == optim.BFSSD && config.LFModel == attack.NoSurrogate {
		search.Method = optim.Auto
	}
	search = chosen.over(search)
	if options.Methods, err = job.Methods(string(search.Method), search, known); err != nil {
		return nil, err
	}
	if len(options.Methods) > 1 {
		return nil, job.Usagef("name one method")
	}
	return attack.Run(ctx, options, config)
}

func (r *attackRequest) run(ctx context.Context, c *caller, options job.Options, chosen settings) (*attackResult, error) {
	run := r.runImages
	if r.Table != nil {
		run = r.runTable
	}
	result, err := run(ctx, c, options, chosen)
	if result == nil {
		return nil, err
	}
	var text strings.Builder
	result.Print(&text)
	found := &attackResult{Text: text.String()}
	for _, run := range result.Document.Runs {
		found.Pixels = append(found.Pixels, appendPixels([]byte{}, run.Adversarial))
		run.Original, run.Adversarial = nil, nil
	}
	var document bytes.Buffer
	if writeErr := result.Document.WriteJSON(&document); writeErr != nil {
		return nil, errors.Join(err, writeErr)
	}
	found.Document = document.Bytes()
	return found, err
}

func (r *attackRequest) config(c *caller) (config attack.Config, err error) {
	shape := raster.ImageShape{Channels: r.Shape[0], Height: r.Shape[1], Width: r.Shape[2]}
	pixels := parsePixels(r.Pixels)
	if size := float64(shape.Channels) * float64(shape.Height) * float64(shape.Width); size > float64(len(pixels)) {
		return config, errors.New("there is not one whole image")
	}
	if min(r.Model.Classes, r.Surrogate.Classes) < 0 || max(r.Model.Classes, r.Surrogate.Classes) > maxClasses {
		return config, fmt.Errorf("a model may have at most %d classes", maxClasses)
	}
	config = attack.Config{
		Settings: attacks.Settings{
			Eps: r.Eps, SmallerEps: r.SmallerEps, Norm: r.Norm, Loss: r.Loss, Target: r.Target, LabelsOnly: r.LabelsOnly, Repeats: r.Repeats, SquareShare: r.SquareP,
		},
		LFModel: r.Surrogate.Name, LFNormalization: r.Surrogate.normalization(), LFCost: r.LFCost, DistillQueries: r.DistillQueries, Learn: r.Learn,
	}
	if r.DistillQueries == 0 {
		// Queries of the caller's model may cost money, so nothing is distilled unasked.
		config.LFModel = cmp.Or(config.LFModel, attack.NoSurrogate)
	}
	config.Model = imagemodel.Config{File: r.Model.Name, Normalization: r.Model.normalization()}
	server := r.Server
	config.Model.Server = inference.Config{Batch: server.Batch, Rate: server.Rate, Retries: server.Retries, Layout: server.Layout, Output: server.Output}
	config.Model.Program.Timeout = time.Duration(server.Timeout * float64(time.Second))
	if r.Model.Own {
		model := &classifier{caller: c, kind: kindModel, shape: shape, classes: r.Model.Classes, labels: r.Model.Classes == 0}
		config.Model.Own = &imagemodel.Own{ImageClassifier: model, Name: r.Model.Name, Identity: "a model in Python"}
	}
	if r.Surrogate.Own {
		own := surrogate{&classifier{caller: c, kind: kindSurrogate, shape: shape, classes: r.Surrogate.Classes}, r.Surrogate.Gradients}
		config.OwnSurrogate = &imagemodel.Own{ImageClassifier: own, Name: r.Surrogate.Name, Identity: "a surrogate in Python"}
	}
	config.Own, err = datasets.NewImages(shape, pixels, r.Labels)
	return config, err
}
