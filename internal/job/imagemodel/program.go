package imagemodel

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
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

	mu      sync.Mutex
	classes int                  // 0 until the first answer
	peeked  map[string][]float32 // answers not yet used, by question
}

func openProgram(config Config) (*Model, ownNormalization, error) {
	shape, err := config.Shape()
	if err != nil {
		return nil, noNormalization, err
	}
	p := &programClassifier{pool: program.NewPool(config.Program, program.ParseNumbers), shape: shape, peeked: map[string][]float32{}}
	digest := sync.OnceValue(func() string { return commandDigest(config.Program.Command, shape) })
	return &Model{ImageClassifier: p, Name: config.Program.Command, digest: digest, program: p}, noNormalization, nil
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
		if file, err := os.Open(word); err == nil {
			_, _ = io.Copy(digest, file) // What cannot be read cannot decide the answers either.
			file.Close()
		}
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
			answer, err := p.answer(asking, program.FormatLine(pixels[i*size:][:size]))
			copy(scores[i*classes:], answer)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

func (p *programClassifier) peek(ctx context.Context, pixels []float32) ([]float32, error) {
	line := program.FormatLine(pixels)
	answer, err := p.answer(ctx, line)
	if err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.peeked[string(line)] = answer
	}
	return answer, err
}

func (p *programClassifier) answer(ctx context.Context, line []byte) ([]float32, error) {
	p.mu.Lock()
	answer, found := p.peeked[string(line)]
	delete(p.peeked, string(line))
	p.mu.Unlock()
	if found {
		return answer, nil
	}
	numbers, err := p.pool.Ask(ctx, line)
	if err != nil {
		return nil, fmt.Errorf("the classifier: %w", err)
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
		return nil, fmt.Errorf("the classifier printed %v: want a score for each class on one line, not a label", answer)
	case p.classes == 0:
		p.classes = len(answer)
	case len(answer) != p.classes:
		return nil, fmt.Errorf("the classifier printed %d scores, after %d for an earlier image", len(answer), p.classes)
	}
	return answer, nil
}
