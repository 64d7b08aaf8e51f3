// Texts times a template on a file of texts, from the strings to the logits, for bench/prompts/speed.py.
//
//	texts THREADS MODEL_FOLDER FILE TEMPLATE WORD...
//
// It classifies the file for each line of its input, and answers with an empty line.
package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/prompting"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	if len(os.Args) < 7 {
		log.Fatal("usage: texts THREADS MODEL_FOLDER FILE TEMPLATE WORD...")
	}
	kernels.SetThreads(must(strconv.Atoi(os.Args[1])))
	model, texts := must(models.LoadTextClassifier(os.Args[2])), must(datasets.ReadTexts(os.Args[3], datasets.TextOptions{}))
	adapter := must(prompting.NewTemplateAdapter(model, os.Args[4], os.Args[5:], nil))
	for requests := bufio.NewScanner(os.Stdin); requests.Scan(); {
		var all [][]int32
		for _, text := range texts.Train {
			ids, _, err := adapter.Tokenize(text.Body, model.MaxTokens())
			all = append(all, must(ids, err))
		}
		must(adapter.Logits(context.Background(), all))
		fmt.Println()
	}
}
