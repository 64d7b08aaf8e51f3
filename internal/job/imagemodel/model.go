// Package imagemodel opens the image classifier that a user names, whatever its kind, and finds
// the students that belong to it.
package imagemodel

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/models"
)

// Config names a classifier and the input that it wants.
type Config struct {
	// File is a path or a built-in model's name. With neither it nor Program, the model is BuiltInHF.
	File    string
	Program program.Config
	// The model sees (Scale × pixel − Mean) / Std, in place of any normalization of its own.
	// Mean and Std have no value, one, or one per channel.
	Scale     float32
	Mean, Std []float32
	// Shape is called only for a model that does not state its input's shape.
	Shape func() (datasets.ImageShape, error)
}

func (c Config) normalizes() bool { return c.Scale != 1 || c.Mean != nil || c.Std != nil }

// Model is an open classifier. A program knows its Classes only after Peek.
type Model struct {
	models.ImageClassifier
	Name       string
	BuiltIn    bool
	ClassNames []string // nil unless the file has them

	digest        func() string
	normalization string
	program       *programClassifier // nil for a file
	queries       atomic.Int64
}

// Open loads a model file, or prepares a program without starting it. The caller closes the model.
func Open(config Config) (*Model, error) {
	open := openFile
	if config.Program.Command != "" {
		open = openProgram
	}
	m, own, err := open(config)
	if err != nil {
		return nil, err
	}
	if config.normalizes() {
		if m.ImageClassifier, err = normalize(m.ImageClassifier, config, own); err != nil {
			m.Close()
			return nil, err
		}
		m.normalization = fmt.Sprint(config.Scale, config.Mean, config.Std)
	}
	return m, nil
}

// Close ends a program's processes.
func (m *Model) Close() {
	if m.program != nil {
		m.program.pool.Close()
	}
}

// Scores asks the classifier, and counts the images.
func (m *Model) Scores(ctx context.Context, pixels, scores []float32) error {
	m.queries.Add(int64(len(pixels) / m.Shape().Size()))
	return m.ImageClassifier.Scores(ctx, pixels, scores)
}

// Queries is the number of images given to Scores so far.
func (m *Model) Queries() int { return int(m.queries.Load()) }

// Identity is a SHA-256 of all that is known to decide the model's answers. For a safetensors
// file without normalization flags it is the file's own.
func (m *Model) Identity() string {
	if m.normalization == "" {
		return m.digest()
	}
	return hexDigest([]byte(m.digest() + m.normalization))
}

func hexDigest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

// Peek returns a program's answer on one image, and nil for a file. The answer is kept for the
// next query of that image, so that looking ahead costs the program nothing.
func (m *Model) Peek(ctx context.Context, pixels []float32) ([]float32, error) {
	if m.program == nil {
		return nil, nil
	}
	if n, ok := m.ImageClassifier.(*normalized); ok {
		pixels = n.apply(nil, pixels)
	}
	return m.program.peek(ctx, pixels)
}

// AlignLabels renumbers named classes as the model does, and checks that it knows the labels of
// the images at indices.
func (m *Model) AlignLabels(images *datasets.Images, indices []int) error {
	if m.ClassNames != nil && images.ClassNames != nil {
		for i, label := range images.Labels {
			if images.Labels[i] = slices.Index(m.ClassNames, images.ClassNames[label]); images.Labels[i] < 0 {
				return fmt.Errorf("the model was not trained on the class %.40q", images.ClassNames[label])
			}
		}
	} else if images.ClassNames != nil && len(images.ClassNames) != m.Classes() {
		return fmt.Errorf("%d class folders cannot be matched to the model's %d classes: name each by its class's number", len(images.ClassNames), m.Classes())
	}
	if m.ClassNames != nil {
		images.ClassNames = m.ClassNames
	}
	for _, index := range indices {
		if images.Labels != nil && images.Labels[index] >= m.Classes() {
			return fmt.Errorf("image %d has label %d, but the model's classes are 0 to %d", index, images.Labels[index], m.Classes()-1)
		}
	}
	return nil
}
