package tokenizer

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

var wordPieces = strings.Fields("[UNK] [CLS] [SEP] [MASK] [ ] mask a b c ##c .")

func wordTokenizer(settings string) *Tokenizer {
	return must(Load(fstest.MapFS{"vocab.txt": {Data: []byte(strings.Join(wordPieces, "\n"))}, "tokenizer_config.json": {Data: []byte(settings)}}))
}

func TestTemplatesCutOnlyTheText(t *testing.T) {
	words, left, bytes := wordTokenizer("{}"), wordTokenizer(`{"truncation_side": "left"}`), must(Load(bpeFolders()["pairs"]))
	for _, c := range []struct {
		tokenizer      *Tokenizer
		template, text string
		limit          int
		want           string
	}{
		{words, "{text} c [MASK].", "a b", 99, "[CLS] a b c [MASK] . [SEP]"},
		{words, "{text} c [MASK].", "a b", 6, "[CLS] a c [MASK] . [SEP]"},
		{left, "c {text} c [MASK].", "a b", 7, "[CLS] c b c [MASK] . [SEP]"},
		{words, "[MASK] [SEP] {text}", "[MASK] {text}", 99, "[CLS] [MASK] [SEP] [ mask ] [UNK] [UNK] [UNK] [SEP]"},
		{bytes, "{text}. a [MASK]", "b.", 99, "<s> b .. Ġa <mask> </s>"},
		{bytes, "<mask> b {text}.", "ab a a", 7, "<s> <mask> Ġ b Ġab . </s>"},
		{bytes, "{text} [MASK]", "<mask>", 99, "<s> < m a s k > <mask> </s>"},
	} {
		ids, truncated := must(c.tokenizer.Template(c.template, nil, false)).Fill(c.text, c.limit)
		pieces := wordPieces
		if c.tokenizer == bytes {
			pieces = bpePieces
		}
		if spell(pieces, ids) != c.want || truncated != (c.limit < 99) {
			t.Errorf("%q in %q: got %q, cut %v; want %q", c.text, c.template, spell(pieces, ids), truncated, c.want)
		}
	}
	if ids, truncated := left.Encode("a b c", 4); spell(wordPieces, ids) != "[CLS] b c [SEP]" || !truncated {
		t.Errorf("cutting on the left gave %q", spell(wordPieces, ids))
	}
}

func TestAFilledTemplateFitsAndHasOneMask(t *testing.T) {
	tokenizers := []*Tokenizer{wordTokenizer("{}"), must(Load(bpeFolders()["pairs"]))}
	fragments := rapid.SliceOf(rapid.SampledFrom([]string{"a", "b", " ", ".", "[MASK]", "<mask>", "[MA", "SK]", "\xff"}))
	property.Check(t, func(t *rapid.T) {
		template := must(rapid.SampledFrom(tokenizers).Draw(t, "tokenizer").Template(
			rapid.SampledFrom([]string{"{text}[MASK]", "[MASK] a: {text}", "[MA{text}SK] [MASK]."}).Draw(t, "template"), nil, false))
		limit := template.Len() + rapid.IntRange(1, 9).Draw(t, "room")
		ids, _ := template.Fill(strings.Join(fragments.Draw(t, "text"), ""), limit)
		if at := slices.Index(ids, template.Mask()); len(ids) > limit || at < 0 || slices.Contains(ids[at+1:], template.Mask()) {
			t.Fatalf("got %v for a limit of %d", ids, limit)
		}
	})
}

func TestBadTemplatesAndWordsAreNamed(t *testing.T) {
	tokenizer := wordTokenizer("{}")
	for template, want := range map[string]string{"[MASK]": "{text} exactly once", "{text} [mask]": "has it 0", "[MASK]{text}[MASK]": "has it 2"} {
		if _, err := tokenizer.Template(template, nil, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", template, err, want)
		}
	}
	for word, want := range map[string]string{"a z": `"a z" is not in`, "": "is not in"} {
		if _, err := must(tokenizer.Template("{text} [MASK]", nil, false)).WordIDs(word); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", word, err, want)
		}
	}
}
