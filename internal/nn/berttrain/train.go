// Package berttrain trains a small DistilBERT classifier from scratch.
package berttrain

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/internal/nn/tokenizer"
	"github.com/bfml/bfml/internal/nn/transformer"
)

// Settings are a network's size and its training schedule.
type Settings struct {
	Width, Hidden, Layers, Heads, Vocabulary, Positions int

	Epochs int
	Rate   float64 // the peak learning rate
	Seed   uint64
	// Progress, if set, is called after each step with the share of all steps that is done and a running mean of the loss.
	Progress func(done, loss float64)
}

// Mini returns the settings of the built-in model.
func Mini() Settings {
	return Settings{Width: 64, Hidden: 128, Layers: 2, Heads: 4, Vocabulary: 16000, Positions: 512, Epochs: 4, Rate: 1e-3}
}

const (
	batchSize = 32
	// A batch is summed in a fixed number of shards, so the result does not depend on the threads.
	shards = 4
	// One text in validationShare is kept out of training and of the vocabulary.
	validationShare    = 20
	warmupShare        = 0.05
	embeddingDeviation = 0.05

	// Examples are windows of the texts, with words left out: against overfitting, and so that short texts are familiar.
	minWindow    = 16
	wordDropRate = 0.1
	// Half of the examples start with zero vectors, so that an untuned soft prompt does little harm.
	maxSoftTokens = 8
)

// Result is a trained classifier.
type Result struct {
	Weights    *transformer.Weights
	Vocabulary []string
	// TrainingTexts and ValidationTexts are how the texts were divided.
	TrainingTexts, ValidationTexts int
	ValidationAccuracy             float64
}

type example struct {
	ids   []int32 // from [CLS] to [SEP]
	class int
}

// Train fits a classifier in which texts[i] has the label labels[classes[i]].
func Train(ctx context.Context, texts []string, classes []int, labels []string, s Settings) (*Result, error) {
	if len(texts) < validationShare || len(labels) < 2 {
		return nil, fmt.Errorf("training needs at least %d texts and 2 labels, and there are %d and %d", validationShare, len(texts), len(labels))
	}
	random := rand.New(rand.NewPCG(s.Seed, 0))
	order := random.Perm(len(texts))
	shuffled := make([]string, len(texts))
	for i, from := range order {
		shuffled[i] = texts[from]
	}
	held := len(texts) / validationShare
	vocabulary := tokenizer.Learn(shuffled[held:], s.Vocabulary)
	splitter, err := tokenizer.New(vocabulary, tokenizer.Uncased())
	if err != nil {
		return nil, err
	}
	examples := make([]example, len(texts))
	kernels.Parallel(len(texts), kernels.TaskFunc(func(i int) {
		examples[i].ids, _ = splitter.Encode(shuffled[i], math.MaxInt)
		examples[i].class = classes[order[i]]
	}))

	config := transformer.Config{
		Family: transformer.DistilBERT, Width: s.Width, Hidden: s.Hidden, Layers: s.Layers, Heads: s.Heads,
		Vocabulary: len(vocabulary), Positions: s.Positions, Epsilon: transformer.DefaultEpsilon,
		LabelNames: map[int]string{},
	}
	for class, label := range labels {
		config.LabelNames[class] = label
	}
	t := newTrainer(config, random)
	if err := t.run(ctx, examples[held:], s); err != nil {
		return nil, err
	}
	return &Result{
		Weights: t.weights, Vocabulary: vocabulary,
		TrainingTexts: len(texts) - held, ValidationTexts: held, ValidationAccuracy: t.accuracy(examples[:held]),
	}, nil
}

type trainer struct {
	weights  *transformer.Weights
	networks [shards]*network
	updater  *updater
	random   *rand.Rand
}

func newTrainer(config transformer.Config, random *rand.Rand) *trainer {
	t := &trainer{weights: transformer.NewWeights(config), random: random}
	// Matrices that keep their input's scale give attention that depends on the words, and so on a prompt.
	// With BERT's usual 0.02, a network this narrow learns to average its words whatever comes before them.
	transformer.Randomize(t.weights.Slots(), 1/math.Sqrt(float64(config.Width)), random)
	for _, table := range [][]float32{t.weights.Embedding.Words, t.weights.Embedding.Positions} {
		for i := range table {
			table[i] = float32(embeddingDeviation * random.NormFloat64())
		}
	}
	t.updater = newUpdater(t.weights)
	for i := range t.networks {
		t.networks[i] = newNetwork(t.weights)
	}
	return t
}

func (t *trainer) run(ctx context.Context, training []example, s Settings) error {
	steps, step := s.Epochs*((len(training)+batchSize-1)/batchSize), 0
	meanLoss := 0.0
	for range s.Epochs {
		t.random.Shuffle(len(training), func(i, j int) { training[i], training[j] = training[j], training[i] })
		for batch := range slices.Chunk(training, batchSize) {
			if err := ctx.Err(); err != nil {
				return err
			}
			done := (float64(step) + 0.5) / float64(steps)
			loss := t.step(batch, s.Rate*min(done/warmupShare, (1-done)/(1-warmupShare)))
			if math.IsNaN(loss) {
				return errors.New("training diverged: the loss is not a number")
			}
			step++
			meanLoss += (loss - meanLoss) / float64(min(step, 100))
			if s.Progress != nil {
				s.Progress(float64(step)/float64(steps), meanLoss)
			}
		}
	}
	return nil
}

// step learns from one batch and returns its mean loss.
func (t *trainer) step(batch []example, rate float64) float64 {
	views := make([]example, len(batch))
	for i, e := range batch {
		views[i] = example{t.augment(e.ids), e.class}
	}
	loss := t.sum(views, func(n *network, e example) float64 { return n.learn(e.ids, e.class) })
	total := t.networks[0].gradient.Slots()
	for _, n := range t.networks[1:] {
		for i, slot := range n.gradient.Slots() {
			kernels.Axpy(1, *slot.Data, *total[i].Data)
			clear(*slot.Data)
		}
	}
	t.updater.step(total, len(batch), rate)
	return loss / float64(len(batch))
}

func (t *trainer) accuracy(examples []example) float64 {
	return t.sum(examples, func(n *network, e example) float64 {
		last := len(e.ids) - 1
		logits := n.logits(append(slices.Clone(e.ids[:min(last, t.weights.Positions-1)]), e.ids[last]))
		if softmax.Top(logits) == e.class {
			return 1
		}
		return 0
	}) / float64(len(examples))
}

// sum adds up f over examples, a shard to each network.
func (t *trainer) sum(examples []example, f func(*network, example) float64) (total float64) {
	var sums [shards]float64
	kernels.Parallel(shards, kernels.TaskFunc(func(shard int) {
		for i := shard; i < len(examples); i += shards {
			sums[shard] += f(t.networks[shard], examples[i])
		}
	}))
	for _, sum := range sums {
		total += sum
	}
	return total
}

// augment returns a random view of a text, perhaps behind soft tokens.
func (t *trainer) augment(ids []int32) []int32 {
	var view []int32
	if t.random.IntN(2) == 0 {
		// One token is the usual prompt, so short prompts get most of the examples.
		view = slices.Repeat([]int32{softToken}, int(math.Pow(maxSoftTokens+1, math.Pow(t.random.Float64(), 2))))
	}
	words := ids[1 : len(ids)-1]
	room := t.weights.Positions - len(view) - 2
	window := min(len(words), int(minWindow*math.Pow(float64(room)/minWindow, math.Sqrt(t.random.Float64()))))
	view = append(view, ids[0])
	for _, id := range words[t.random.IntN(len(words)-window+1):][:window] {
		if t.random.Float64() >= wordDropRate {
			view = append(view, id)
		}
	}
	return append(view, ids[len(ids)-1])
}
