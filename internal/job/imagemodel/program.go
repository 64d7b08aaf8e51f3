package imagemodel

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/remote/program"
)

// programService asks a user's program: a line of pixels in, a line of scores out.
type programService struct {
	*program.Pool[[]float64]
	size int
}

func openProgram(config program.Config, source shapeSource) (*Model, error) {
	shape, err := source()
	if err != nil {
		return nil, err
	}
	p := &remoteClassifier{service: programService{program.NewPool(config, program.ParseNumbers), shape.Size()}, shape: shape}
	digest := sync.OnceValue(func() string { return commandDigest(config.Command, shape) })
	return &Model{ImageClassifier: p, Name: config.Command, digest: digest, program: p}, nil
}

// commandDigest covers the command, where it runs, and the files that its words name.
func commandDigest(command string, shape datasets.ImageShape) string {
	digest := sha256.New()
	folder, _ := os.Getwd()
	fmt.Fprintf(digest, "%q %q %v", command, folder, shape)
	words := strings.FieldsFunc(command, func(r rune) bool { return strings.ContainsRune(" \t\"'=;|&", r) })
	// Quoted paths may hold spaces.
	for _, word := range slices.Concat(words, strings.Split(command, `"`), strings.Split(command, "'")) {
		if info, err := os.Stat(word); err != nil || !info.Mode().IsRegular() || strings.Contains(command, ">"+word) || strings.Contains(command, "> "+word) {
			continue
		}
		hashFile(digest, word)
	}
	return hex.EncodeToString(digest.Sum(nil))
}

func (p programService) Ask(ctx context.Context, pixels []float32, done func(image int, numbers []float64) error) error {
	group, asking := errgroup.WithContext(ctx)
	group.SetLimit(p.Workers())
	for i := 0; i < len(pixels)/p.size && asking.Err() == nil; i++ {
		group.Go(func() error {
			numbers, err := p.Pool.Ask(asking, program.FormatLine(pixels[i*p.size:][:p.size]))
			if err != nil {
				return fmt.Errorf("the classifier: %w", err)
			}
			return done(i, numbers)
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}
