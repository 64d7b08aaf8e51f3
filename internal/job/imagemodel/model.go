// Package imagemodel opens the image classifier and the images that a user names, whatever their
// kind, finds surrogates for it, and holds the jobs that classify, distill and train.
package imagemodel

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/remote/inference"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/models"
)

// Config names a classifier and the input that it wants. The zero value is BuiltInHF.
type Config struct {
	// File is a path, a Hub name, a URL or a built-in model's name.
	File    string
	Program program.Config
	// Server is for a URL, which takes its Workers, Timeout and Notify from Program.
	Server inference.Config
	// Own is the caller's classifier, in place of a file or a program.
	Own *Own
	Normalization
}

// Own is a classifier that the caller runs.
type Own struct {
	models.ImageClassifier
	Name string
	// Identity changes whenever its answers do.
	Identity string
}

// Normalization makes a model see (Scale × pixel − Mean) / Std, in place of any normalization of
// its own. A Scale of 0 means 1. Mean and Std have no value, one, or one per channel.
type Normalization struct {
	Scale     float32
	Mean, Std []float32
}

// IsSet reports whether it replaces a model's own.
func (n Normalization) IsSet() bool { return cmp.Or(n.Scale, 1) != 1 || n.Mean != nil || n.Std != nil }

// check names the flags with a prefix.
func (n Normalization) check(prefix string) error {
	isNotPositive := func(v float32) bool { return !(v > 0 && v <= math.MaxFloat32) }
	switch {
	case isNotPositive(cmp.Or(n.Scale, 1)):
		return job.Usagef("%sinput-scale must be positive, not %v", prefix, n.Scale)
	case slices.ContainsFunc(n.Std, isNotPositive):
		return job.Usagef("%sstd must be positive, not %v", prefix, n.Std)
	case slices.ContainsFunc(n.Mean, func(v float32) bool { return v-v != 0 }):
		return job.Usagef("%smean must be finite, not %v", prefix, n.Mean)
	}
	return nil
}

// Model is an open classifier, whose Scores are logits. A program knows its Classes only after Peek.
type Model struct {
	models.ImageClassifier
	Name       string
	BuiltIn    bool
	ClassNames []string // nil unless the file has them

	digest        func() string
	own           Normalization   // what the network itself does to pixels
	normalization string          // what the user asked for in its place
	framing       *raster.Framing // nil unless the model says how it wants photographs
	notices       []string        // what was assumed of a file, each to follow its name
	scale         raster.Scale
	knownLogits   bool
	// outside is nil for a file, whose answers cost nothing but time.
	outside *peeker
	program *remoteClassifier
	queries atomic.Int64
}

// shapeSource is called only for a model that does not state its input's shape.
type shapeSource = func() (datasets.ImageShape, error)

// open loads a model, or prepares a program without starting it. The caller closes the model.
func open(ctx context.Context, config Config, shape shapeSource, progress io.Writer) (m *Model, err error) {
	switch own := config.Own; {
	case own != nil:
		m = &Model{ImageClassifier: own.ImageClassifier, Name: own.Name, digest: func() string { return hexDigest([]byte(own.Identity)) }}
	case config.Program.Command != "":
		m, err = openProgram(config.Program, shape)
	case inference.IsURL(config.File):
		m, err = openURL(ctx, &config, shape)
	default:
		m, err = openNamed(ctx, cmp.Or(config.File, BuiltInHF), shape, progress)
	}
	if err == nil && config.IsSet() {
		err = m.normalize(config.Normalization)
	}
	if err != nil {
		return nil, err
	}
	if m.knownLogits {
		m.scale.AssumeLogits()
	} else if config.Own != nil || m.program != nil {
		m.outside = &peeker{ImageClassifier: m.ImageClassifier}
		m.ImageClassifier = m.outside
	} else if err := m.settleScale(ctx); err != nil {
		return nil, err
	}
	return m, nil
}

// settleScale shows a file some unlike images, so that logits which happen to sum to 1 do not pass for probabilities.
func (m *Model) settleScale(ctx context.Context) error {
	pixels, scores := make([]float32, m.Shape().Size()), make([]float32, m.Classes())
	for period := 1; period <= 3; period++ {
		for i := range pixels {
			pixels[i] = float32((i + 1) % period % 2)
		}
		// A file may well give no numbers for such an image, which is no fault.
		if m.scale.Logits(ctx, m.ImageClassifier, pixels, scores) != nil || m.scale.IsSettled() {
			break
		}
	}
	return ctx.Err()
}

// Close ends a program's processes.
func (m *Model) Close() {
	if m.program != nil {
		m.program.service.Close()
	}
}

// Scores asks the classifier for logits, and counts the images.
func (m *Model) Scores(ctx context.Context, pixels, scores []float32) error {
	m.queries.Add(int64(len(pixels) / m.Shape().Size()))
	return m.scale.Logits(ctx, m.ImageClassifier, pixels, scores)
}

// GivesLogits makes a Model a raster.LogitSource.
func (m *Model) GivesLogits() {}

// Queries is the number of images given to Scores so far.
func (m *Model) Queries() int { return int(m.queries.Load()) }

// IsOutside reports whether the model is a program, a server or the caller's own, whose answers may cost money.
func (m *Model) IsOutside() bool { return m.outside != nil }

// Identity is a SHA-256 of all that is known to decide the model's answers. For a safetensors
// file without normalization flags it is the file's own.
func (m *Model) Identity() string {
	if m.normalization == "" {
		return m.digest()
	}
	return hexDigest(fmt.Append(nil, m.digest(), m.normalization))
}

func hexDigest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}
