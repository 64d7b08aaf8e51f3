// Package tokenizer turns text into token ids, by BERT's WordPiece or RoBERTa's byte-level BPE.
//
// WordPiece's word splitting is sugarme/tokenizer's. Normalization is done here,
// because that library's differs from Hugging Face's outside ASCII.
package tokenizer

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/sugarme/tokenizer/model"
	sugarme "github.com/sugarme/tokenizer/model/wordpiece"
)

// Options are a checkpoint's tokenizer settings.
type Options struct {
	Lowercase, StripAccents, SplitChinese bool

	Unknown, Start, End, Pad, Mask string // [UNK], [CLS], [SEP], [PAD] and [MASK]
	Continuation                   string // marks a piece inside a word: ##
	MaxWordLength                  int    // a word of more characters is unknown
	// KeepEnd makes a text that is too long lose its beginning.
	KeepEnd bool
	// Added tokens are found in the text before it is split into words.
	Added []AddedToken
}

// AddedToken is a token such as [MASK] that is never split.
type AddedToken struct {
	Content string `json:"content"`
	// Normalized tokens match in the normalized text; the others match literally.
	Normalized bool `json:"normalized"`
	ID         int  `json:"id"`
	// Special tokens steer the model, and are not looked for in a text that fills a template.
	Special bool `json:"special"`
	// StripLeft and StripRight make the token swallow the spaces beside it.
	StripLeft  bool `json:"lstrip"`
	StripRight bool `json:"rstrip"`
}

// Uncased returns the settings of bert-base-uncased.
func Uncased() Options {
	return Options{
		Lowercase: true, StripAccents: true, SplitChinese: true,
		Unknown: "[UNK]", Start: "[CLS]", End: "[SEP]", Pad: "[PAD]", Mask: "[MASK]",
		Continuation: "##", MaxWordLength: 100,
	}
}

// Tokenizer is safe for concurrent use.
type Tokenizer struct {
	options    Options
	vocabulary model.Vocab
	splitter   sugarme.WordPiece
	bpe        *bytePairs // nil for WordPiece
	// ordinary is all without the special tokens.
	all, ordinary addedTokens
	start, end    int32
}

// addedTokens are sorted longest first.
type addedTokens struct{ literal, normalized []AddedToken }

func (a *addedTokens) add(token AddedToken) {
	if token.Normalized {
		a.normalized = append(a.normalized, token)
	} else {
		a.literal = append(a.literal, token)
	}
}

// New makes a tokenizer in which pieces[i] has id i.
func New(pieces []string, options Options) (*Tokenizer, error) {
	vocabulary := make(model.Vocab, len(pieces))
	for id, piece := range pieces {
		vocabulary[piece] = id
	}
	return fromVocabulary(vocabulary, nil, options)
}

func fromVocabulary(vocabulary model.Vocab, bpe *bytePairs, options Options) (*Tokenizer, error) {
	t := &Tokenizer{options: options, vocabulary: vocabulary, bpe: bpe}
	for _, name := range []string{options.Unknown, options.Start, options.End} {
		if _, ok := vocabulary[name]; !ok {
			return nil, fmt.Errorf("the vocabulary has no %s token", name)
		}
	}
	t.start, t.end = int32(vocabulary[options.Start]), int32(vocabulary[options.End])
	t.splitter = sugarme.NewWordPieceBuilder().Vocab(&vocabulary).UnkToken(options.Unknown).
		ContinuingSubwordPrefix(options.Continuation).MaxInputCharsPerWord(options.MaxWordLength).Build()

	added := slices.Clone(options.Added)
	special := []string{options.Unknown, options.Start, options.End, options.Pad, options.Mask}
	for _, name := range special {
		if id, ok := vocabulary[name]; ok {
			added = append(added, AddedToken{Content: name, ID: id, StripLeft: name == options.Mask})
		}
	}
	slices.SortStableFunc(added, func(a, b AddedToken) int { return cmp.Compare(len(b.Content), len(a.Content)) })
	for _, token := range added {
		token.Special = token.Special || slices.Contains(special, token.Content)
		if token.Normalized = token.Normalized && bpe == nil; token.Normalized {
			token.Content = options.normalize(token.Content)
		}
		if token.Content == "" {
			continue
		}
		if t.all.add(token); !token.Special {
			t.ordinary.add(token)
		}
	}
	return t, t.CheckIDs(math.MaxInt32)
}

// CheckIDs reports an error unless every id fits an embedding table of the given size.
func (t *Tokenizer) CheckIDs(size int) error {
	lowest, highest := 0, 0
	for _, id := range t.vocabulary {
		lowest, highest = min(lowest, id), max(highest, id)
	}
	for _, token := range t.options.Added {
		lowest, highest = min(lowest, token.ID), max(highest, token.ID)
	}
	if lowest < 0 || highest >= size {
		return fmt.Errorf("the tokenizer's ids run from %d to %d, but the model has %d word embeddings", lowest, highest, size)
	}
	return nil
}

// Encode returns [CLS], the ids of text and [SEP]: at most limit ids, which
// must be 2 or more. It reports whether the text was cut to fit.
func (t *Tokenizer) Encode(text string, limit int) (ids []int32, truncated bool) {
	ids, truncated = t.cut(t.Pieces(text), limit-2)
	return slices.Concat([]int32{t.start}, ids, []int32{t.end}), truncated
}

// cut returns at most room of pieces, and whether there were more.
func (t *Tokenizer) cut(pieces iter.Seq[int32], room int) (ids []int32, truncated bool) {
	for id := range pieces {
		if len(ids) >= room && !t.options.KeepEnd {
			return ids, true
		}
		ids = append(ids, id)
	}
	extra := max(len(ids)-max(room, 0), 0)
	return ids[extra:], extra > 0
}

// Pieces yields the ids of text, without [CLS] and [SEP].
func (t *Tokenizer) Pieces(text string) iter.Seq[int32] { return t.pieces(text, &t.all) }

func (t *Tokenizer) pieces(text string, added *addedTokens) iter.Seq[int32] {
	return func(yield func(int32) bool) {
		splitAround(text, added.literal, yield, func(plain string) bool {
			if t.bpe != nil {
				return t.bpe.split(plain, yield)
			}
			if len(added.normalized) > 0 {
				fields := strings.FieldsFunc(plain, isSpace)
				for i, field := range fields {
					fields[i] = t.options.normalize(field)
				}
				plain = strings.Join(fields, " ")
			}
			return splitAround(plain, added.normalized, yield, func(rest string) bool { return t.splitWords(rest, yield) })
		})
	}
}

// splitAround passes the tokens found in text to onToken and what lies between
// them to onText, until either returns false.
func splitAround(text string, tokens []AddedToken, onToken func(int32) bool, onText func(string) bool) bool {
	var starts [256]bool
	for _, token := range tokens {
		starts[token.Content[0]] = true
	}
	done := 0
	for i := 0; i < len(text); i++ {
		if !starts[text[i]] {
			continue
		}
		for _, token := range tokens {
			after, found := strings.CutPrefix(text[i:], token.Content)
			if !found {
				continue
			}
			before := text[done:i]
			if token.StripLeft {
				before = strings.TrimRightFunc(before, unicode.IsSpace)
			}
			if token.StripRight {
				after = strings.TrimLeftFunc(after, unicode.IsSpace)
			}
			if !onText(before) || !onToken(int32(token.ID)) {
				return false
			}
			done = len(text) - len(after)
			i = done - 1
			break
		}
	}
	return onText(text[done:])
}

func (t *Tokenizer) splitWords(text string, yield func(int32) bool) bool {
	for word := range t.options.words(text) {
		// Most words are one piece, and a look-up is much faster than the library's search.
		if id, ok := t.vocabulary[word]; ok && len(word) <= t.options.MaxWordLength {
			if !yield(int32(id)) {
				return false
			}
			continue
		}
		// The only error is a missing unknown token, which fromVocabulary rules out.
		pieces, _ := t.splitter.Tokenize(word)
		for _, piece := range pieces {
			if !yield(int32(piece.Id)) {
				return false
			}
		}
	}
	return true
}
