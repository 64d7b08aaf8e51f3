package transformer

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/format/tensorfile"
)

func TestPromptsAtTheMaskMatchAWholePassInAnyBatch(t *testing.T) {
	const mask, width, count = 20, 24, 260 // more prompts than one pass takes
	for layers := 1; layers <= 3; layers++ {
		random := rand.New(rand.NewPCG(3, uint64(layers)))
		config := testConfig(width, 40, layers, 2)
		config.Vocabulary++
		w := randomWeights(config, random)
		transform := Affine{normals(random, width*width, 0.2), normals(random, width, 0.2)}
		norm, decoder := Affine{normals(random, width, 1), normals(random, width, 1)}, Affine{w.Embedding.Words, normals(random, config.Vocabulary, 1)}
		dir := save(t, w)
		must(0, tensorfile.WriteFile(filepath.Join(dir, WeightsFile), tensorsOf(slices.Concat(w.Slots(), transform.slots("vocab_transform", width, width),
			norm.slots("vocab_layer_norm", width), decoder.slots("vocab_projector", config.Vocabulary, width)[1:]), ""), nil))
		m := must(OpenDir(dir)).Network()

		texts, places := randomTexts(random, 2, 19, 7), []int{0, 18, 3}
		for i, at := range places {
			texts[i][at] = mask
		}
		masked, words := must(m.Encode(t.Context(), texts, mask, nil, nil)), must(m.Words([][]int32{{5}, {2}}))
		prompts, together := normals(random, count*m.MaskPromptSize(), 0.7), make([]float32, count*len(texts)*2)
		must(0, words.Logits(t.Context(), masked, prompts, together))
		for _, p := range []int{1, count - 1} {
			prompt := prompts[p*m.MaskPromptSize():][:m.MaskPromptSize()]
			for i, ids := range texts {
				row := referenceNorm(norm, referenceGELU(referenceLinear(transform, referenceMaskRow(w, prompt, ids, places[i]))))
				want, alone := referenceLinear(decoder, row).Value().Data().F64(), make([]float32, 2)
				must(0, words.Logits(t.Context(), must(m.Encode(t.Context(), texts[i:i+1], mask, nil, nil)), prompt, alone))
				checkClose(t, alone, []float64{want[5], want[2]})
				if got := together[(p*len(texts)+i)*2:][:2]; !slices.Equal(got, alone) {
					t.Errorf("%d layers, prompt %d, text %d: %v in the batch, and %v alone", layers, p, i, got, alone)
				}
			}
		}
	}
}
