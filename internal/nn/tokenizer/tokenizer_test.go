package tokenizer

import (
	"errors"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

type publicCase struct {
	text string
	ids  []int32 // without [CLS] and [SEP]
}

func publicCases(t *testing.T) []publicCase {
	folder := os.DirFS(testenv.DataPath(t, "tokenizer-cases"))
	var suites map[string][]struct {
		Input   string
		Encoded struct {
			IDs []int32 `json:"input_ids"`
		}
	}
	var long struct {
		Text string
		IDs  []int32 `json:"token_ids"`
	}
	texts, textsErr := modelfile.ReadText(folder, "ggml-vocab-bert-bge.gguf.inp")
	outputs, outputsErr := modelfile.ReadText(folder, "ggml-vocab-bert-bge.gguf.out")
	if err := errors.Join(textsErr, outputsErr, modelfile.ReadJSON(folder, "tokenizer_tests.json", &suites),
		modelfile.ReadJSON(folder, "bert_uncased_encoded.json", &long)); err != nil {
		t.Fatal(err)
	}
	cases := []publicCase{{long.Text, long.IDs[1 : len(long.IDs)-1]}}
	for _, c := range slices.Concat(suites["bert-base-uncased"], suites["google-bert/bert-base-uncased"]) {
		cases = append(cases, publicCase{c.Input, c.Encoded.IDs[1 : len(c.Encoded.IDs)-1]})
	}
	lines := strings.Split(string(outputs), "\n")
	for i, text := range strings.Split(string(texts), "\n__ggml_vocab_test__\n") {
		c := publicCase{text: text}
		for field := range strings.FieldsSeq(lines[i]) {
			id, err := strconv.Atoi(field)
			if err != nil {
				t.Fatal(err)
			}
			c.ids = append(c.ids, int32(id))
		}
		cases = append(cases, c)
	}
	return cases
}

func TestPublicCasesMatchInEveryFileLayout(t *testing.T) {
	cases := publicCases(t)
	t.Logf("%d cases", len(cases))
	for _, names := range [][]string{
		{"vocab.txt"},
		{"tokenizer.json", "tokenizer_config.json"},
		{"resaved-4.57/tokenizer.json", "resaved-4.57/tokenizer_config.json"},
		{"vocab.txt", "resaved-4.57/tokenizer_config.json"},
	} {
		folder := fstest.MapFS{}
		for _, name := range names {
			content, err := os.ReadFile(testenv.DataPath(t, "distilbert/"+name))
			if err != nil {
				t.Fatal(err)
			}
			folder[strings.TrimPrefix(name, "resaved-4.57/")] = &fstest.MapFile{Data: content}
		}
		tokenizer, err := Load(folder)
		if err != nil {
			t.Fatal(names, err)
		}
		for _, c := range cases {
			if got := slices.Collect(tokenizer.Pieces(c.text)); !slices.Equal(got, c.ids) {
				t.Errorf("%v: %q\n got %v\nwant %v", names, c.text, got, c.ids)
			}
		}
	}
}

var testPieces = strings.Fields("[PAD] [UNK] [CLS] [SEP] [MASK] cafe Café café istanbul a ##b ! 中 ᄒ ##ᅡ ##ᆫ")

func loadTest(t *testing.T, settings string) *Tokenizer {
	t.Helper()
	tokenizer, err := Load(fstest.MapFS{
		"vocab.txt":             {Data: []byte("\ufeff" + strings.Join(testPieces, "\r\n"))},
		"tokenizer_config.json": {Data: []byte(settings)},
	})
	if err != nil {
		t.Fatal(err)
	}
	return tokenizer
}

func TestSettingsAndAwkwardText(t *testing.T) {
	const added = `{"added_tokens_decoder": {"16": {"content": "Big Deal", "normalized": true}}}`
	names := append(slices.Clone(testPieces), "<added>")
	for _, c := range []struct{ settings, text, want string }{
		{`{}`, "CAFÉ İstanbul", "cafe istanbul"},
		{`{"do_lower_case": false}`, "Café café", "Café café"},
		{`{"strip_accents": false, "unk_token": {"content": "[UNK]"}}`, "CAFÉ", "café"},
		{`{}`, "a\u00a0a\u200bb\fb!", "a a ##b ##b !"},
		{`{}`, "a中a 한", "a 中 a ᄒ ##ᅡ ##ᆫ"},
		{`{"tokenize_chinese_chars": false}`, "a中a", "[UNK]"},
		{`{}`, "a[MASK]a [mask]", "a [MASK] a [UNK] [UNK] [UNK]"},
		{`{}`, "a" + strings.Repeat("b", 100), "[UNK]"},
		{added, "a BIG deal!", "a <added> !"},
	} {
		var got []string
		for id := range loadTest(t, c.settings).Pieces(c.text) {
			got = append(got, names[id])
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: %q gave %q, want %q", c.settings, c.text, got, c.want)
		}
	}
}

func TestAnyStringEncodesAndTruncatesToAPrefix(t *testing.T) {
	tokenizer := loadTest(t, `{"added_tokens_decoder": {"5": {"content": "cafe", "normalized": true}}}`)
	fragment := rapid.OneOf(rapid.String(), rapid.SampledFrom(testPieces), rapid.Just(" "),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }))
	property.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOf(fragment).Draw(t, "fragments"), "")
		limit := rapid.IntRange(2, 20).Draw(t, "limit")
		whole, _ := tokenizer.Encode(text, math.MaxInt)
		cut, truncated := tokenizer.Encode(text, limit)
		want := append(slices.Clone(whole[:min(limit, len(whole))-1]), 3)
		if !slices.Equal(cut, want) || truncated != (len(whole) > limit) || cut[0] != 2 || int(slices.Max(whole)) >= len(testPieces) {
			t.Fatalf("whole %v, cut %v, truncated %v", whole, cut, truncated)
		}
	})
}

func TestUnusableFoldersSayWhy(t *testing.T) {
	for want, folder := range map[string]fstest.MapFS{
		"no tokenizer.json": {},
		"no [UNK]":          {"vocab.txt": {Data: []byte("a\nb\n")}},
		"only WordPiece":    {"tokenizer.json": {Data: []byte(`{"model": {"type": "Unigram", "vocab": [["a", 0]]}}`)}},
		"tokenizer.json":    {"tokenizer.json": {Data: []byte(`{`)}},
	} {
		if _, err := Load(folder); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLearnedVocabularyKeepsFrequentWordsAndSpellsRareOnes(t *testing.T) {
	pieces := Learn([]string{"Walk, walk, talk, talk", "walking talking"}, 100)
	tokenizer, err := New(pieces, Uncased())
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for id := range tokenizer.Pieces("talk walking tin") {
		got = append(got, pieces[id])
	}
	if want := "talk walk ##ing t ##i ##n"; strings.Join(got, " ") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
