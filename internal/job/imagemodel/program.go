package imagemodel

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/remote/program"
)

// programClassifier asks a user's program: a line of pixels in, a line of scores out.
type programClassifier struct {
	pool  *program.Pool[[]float64]
	shape datasets.ImageShape

	// labelClasses, if not 0, lets an answer be the number of one of that many classes.
	labelClasses int

	mu      sync.Mutex
	classes int // 0 until the first answer
}

func openProgram(config program.Config, source shapeSource) (*Model, error) {
	shape, err := source()
	if err != nil {
		return nil, err
	}
	p := &programClassifier{pool: program.NewPool(config, program.ParseNumbers), shape: shape}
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

func (p *programClassifier) Shape() datasets.ImageShape { return p.shape }

func (p *programClassifier) Classes() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.classes
}

func (p *programClassifier) Scores(ctx context.Context, pixels, scores []float32) error {
	size, classes := p.shape.Size(), p.Classes()
	if classes == 0 || len(pixels)%size != 0 || len(scores) != len(pixels)/size*classes {
		return fmt.Errorf("%d pixels and %d scores are not a batch of %v images in %d classes", len(pixels), len(scores), p.shape, classes)
	}
	group, asking := errgroup.WithContext(ctx)
	group.SetLimit(p.pool.Workers())
	for i := 0; i < len(pixels)/size && asking.Err() == nil; i++ {
		group.Go(func() error {
			answer, err := p.answer(asking, pixels[i*size:][:size])
			copy(scores[i*classes:], answer)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

func (p *programClassifier) answer(ctx context.Context, pixels []float32) (answer []float32, err error) {
	numbers, err := p.pool.Ask(ctx, program.FormatLine(pixels))
	if err != nil {
		return nil, fmt.Errorf("the classifier: %w", err)
	}
	if len(numbers) == 1 && p.labelClasses > 0 {
		label := numbers[0]
		if !(label >= 0 && label < float64(p.labelClasses)) || label != math.Trunc(label) {
			return nil, fmt.Errorf("the classifier printed %v: want the number of a class, from 0 to %d", label, p.labelClasses-1)
		}
		numbers = make([]float64, p.labelClasses)
		numbers[int(label)] = 1
	}
	for _, number := range numbers {
		if math.IsInf(number, -1) { // the logarithm of a probability of zero
			number = math.Log(math.SmallestNonzeroFloat32)
		}
		answer = append(answer, float32(number))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case len(answer) < 2:
		return nil, fmt.Errorf("the classifier printed %v: want a score for each class on one line, not a label; attack takes one with --answers labels", answer)
	case p.classes == 0:
		p.classes = len(answer)
	case len(answer) != p.classes:
		return nil, fmt.Errorf("the classifier printed %d scores, after %d for an earlier image", len(answer), p.classes)
	}
	return answer, nil
}
