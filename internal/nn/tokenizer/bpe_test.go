package tokenizer

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

var (
	bpePieces = strings.Fields("<s> <pad> </s> <unk> <mask> a b Ġ . < > m s k Ċ Ã © ab aa Ġa Ġab aab .. Ã©")
	bpeMerges = []string{"a b", "a a", "Ġ a", "Ġ ab", "a ab", ". .", "Ã ©"}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// bpeFolders has one tokenizer in each of the layouts that transformers has written.
func bpeFolders() map[string]fstest.MapFS {
	ids := map[string]int{}
	for id, piece := range bpePieces {
		ids[piece] = id
	}
	var pairs []merge
	for _, line := range bpeMerges {
		pairs = append(pairs, parseMerge(line))
	}
	vocabulary := must(json.Marshal(ids))
	whole := func(merges []byte) fstest.MapFS {
		return fstest.MapFS{"tokenizer.json": {Data: []byte(`{"normalizer": null, "pre_tokenizer": {"type": "ByteLevel"}, "model": {"vocab": ` +
			string(vocabulary) + `, "merges": ` + string(merges) + `}}`)}}
	}
	return map[string]fstest.MapFS{
		"strings": whole(must(json.Marshal(bpeMerges))), "pairs": whole(must(json.Marshal(pairs))),
		"two files": {"vocab.json": {Data: vocabulary}, "merges.txt": {Data: []byte("#version: 0.2\r\n" + strings.Join(bpeMerges, "\r\n"))}},
	}
}

func spell(pieces []string, ids []int32) string {
	var names []string
	for _, id := range ids {
		names = append(names, pieces[id])
	}
	return strings.Join(names, " ")
}

func TestBytePairsInEveryLayout(t *testing.T) {
	for layout, folder := range bpeFolders() {
		got, _ := must(Load(folder)).Encode("aab  ab...\né <mask> a", 99)
		if want := "<s> aab Ġ Ġab .. . Ċ Ã© <mask> Ġa </s>"; spell(bpePieces, got) != want {
			t.Errorf("%s: got %q, want %q", layout, spell(bpePieces, got), want)
		}
	}
}

func TestWordsEndWhereGPT2sPatternDoes(t *testing.T) {
	wordLength := cutByPattern(gpt2Pattern)
	for _, want := range []string{"it|'s| 12½|x|'|S", "a|  | b|\t|c|\n|\n|d|  ", " '|s|?!| 日本", " "} {
		var got []string
		for text := strings.ReplaceAll(want, "|", ""); text != ""; text = text[wordLength(text):] {
			got = append(got, text[:wordLength(text)])
		}
		if strings.Join(got, "|") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestMergesFollowTheirDefinition(t *testing.T) {
	tokenizer := must(Load(bpeFolders()["pairs"]))
	property.Check(t, func(t *rapid.T) {
		word := rapid.StringMatching("[ab]{1,30}").Draw(t, "word")
		want := " " + strings.Join(strings.Split(word, ""), " ") + " "
		for i := 0; i < len(bpeMerges); i++ {
			if pair := " " + bpeMerges[i] + " "; strings.Contains(want, pair) {
				want, i = strings.Replace(want, pair, " "+strings.ReplaceAll(pair, " ", "")+" ", 1), -1
			}
		}
		if got := spell(bpePieces, slices.Collect(tokenizer.Pieces(word))); got != strings.TrimSpace(want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
