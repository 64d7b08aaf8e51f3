// Checkpoint writes a DistilBERT classifier of the full size with random
// weights, for measuring speed and memory, and labelled texts to run it on.
//
//	go run ./bench/checkpoint -out DIR
//	bfml prompt --model DIR --data DIR/texts.tsv --max-tokens 127
package main

import (
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/internal/nn/transformer"
)

// Every text is longer than the model, so --max-tokens sets the exact length.
const textCount, wordsPerText = 400, 520

func main() {
	out := flag.String("out", "", "the folder to write")
	flag.Parse()
	if *out == "" {
		log.Fatal("-out DIR is required")
	}
	if err := write(*out); err != nil {
		log.Fatal(err)
	}
}

func write(dir string) error {
	weights := transformer.NewWeights(transformer.Config{
		Family: transformer.DistilBERT, Width: 768, Hidden: 3072, Layers: 6, Heads: 12, Vocabulary: 30522, Positions: 512,
		LabelNames: map[int]string{0: "negative", 1: "positive"},
	})
	random := rand.New(rand.NewPCG(1, 0))
	transformer.Randomize(weights.Slots(), transformer.InitialDeviation, random)

	vocabulary := []string{"[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]"}
	special := len(vocabulary)
	for len(vocabulary) < weights.Vocabulary {
		vocabulary = append(vocabulary, fmt.Sprint("w", len(vocabulary)))
	}
	if err := weights.Save(dir, vocabulary); err != nil {
		return err
	}
	words := vocabulary[special:]
	table := []byte("label\ttext\n")
	for i := range textCount {
		table = append(table, weights.LabelNames[i%2]+"\t"...)
		for range wordsPerText {
			table = append(table, words[random.IntN(len(words))]+" "...)
		}
		table[len(table)-1] = '\n'
	}
	return os.WriteFile(filepath.Join(dir, "texts.tsv"), table, 0o644)
}
