// Package wordpiece turns text into the token ids of a BERT vocabulary.
//
// The word splitting is sugarme/tokenizer's. Normalization is done here,
// because that library's differs from Hugging Face's outside ASCII.
package wordpiece

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/sugarme/tokenizer/model"
	sugarme "github.com/sugarme/tokenizer/model/wordpiece"
)

// Options are a checkpoint's tokenizer settings.
type Options struct {
	Lowercase, StripAccents, SplitChinese bool

	Unknown, Start, End string // [UNK], [CLS] and [SEP]
	Continuation        string // marks a piece inside a word: ##
	MaxWordLength       int    // a word of more characters is unknown
	// Added tokens are found in the text before it is split into words.
	Added []AddedToken
}

// AddedToken is a token such as [MASK] that is never split.
type AddedToken struct {
	Content string `json:"content"`
	// Normalized tokens match in the normalized text; the others match literally.
	Normalized bool `json:"normalized"`
	ID         int  `json:"id"`
}

// Uncased returns the settings of bert-base-uncased.
func Uncased() Options {
	return Options{
		Lowercase: true, StripAccents: true, SplitChinese: true,
		Unknown: "[UNK]", Start: "[CLS]", End: "[SEP]", Continuation: "##", MaxWordLength: 100,
	}
}

// Tokenizer is safe for concurrent use.
type Tokenizer struct {
	options             Options
	vocabulary          model.Vocab
	splitter            sugarme.WordPiece
	literal, normalized []AddedToken // longest first
	start, end          int32
}

// New makes a tokenizer in which pieces[i] has id i.
func New(pieces []string, options Options) (*Tokenizer, error) {
	vocabulary := make(model.Vocab, len(pieces))
	for id, piece := range pieces {
		vocabulary[piece] = id
	}
	return fromVocabulary(vocabulary, options)
}

func fromVocabulary(vocabulary model.Vocab, options Options) (*Tokenizer, error) {
	t := &Tokenizer{options: options, vocabulary: vocabulary}
	for _, name := range []string{options.Unknown, options.Start, options.End} {
		if _, ok := vocabulary[name]; !ok {
			return nil, fmt.Errorf("the vocabulary has no %s token", name)
		}
	}
	t.start, t.end = int32(vocabulary[options.Start]), int32(vocabulary[options.End])
	t.splitter = sugarme.NewWordPieceBuilder().Vocab(&vocabulary).UnkToken(options.Unknown).
		ContinuingSubwordPrefix(options.Continuation).MaxInputCharsPerWord(options.MaxWordLength).Build()

	added := slices.Clone(options.Added)
	for _, name := range []string{options.Unknown, options.Start, options.End, "[PAD]", "[MASK]"} {
		if id, ok := vocabulary[name]; ok {
			added = append(added, AddedToken{Content: name, ID: id})
		}
	}
	slices.SortStableFunc(added, func(a, b AddedToken) int { return cmp.Compare(len(b.Content), len(a.Content)) })
	for _, token := range added {
		if token.Normalized {
			token.Content = options.normalize(token.Content)
		}
		switch {
		case token.Content == "":
		case token.Normalized:
			t.normalized = append(t.normalized, token)
		default:
			t.literal = append(t.literal, token)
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
	ids = append(ids, t.start)
	for id := range t.Pieces(text) {
		if len(ids) >= limit-1 {
			truncated = true
			break
		}
		ids = append(ids, id)
	}
	return append(ids, t.end), truncated
}

// Pieces yields the ids of text, without [CLS] and [SEP].
func (t *Tokenizer) Pieces(text string) iter.Seq[int32] {
	return func(yield func(int32) bool) {
		splitAround(text, t.literal, yield, func(plain string) bool {
			if len(t.normalized) > 0 {
				fields := strings.FieldsFunc(plain, isSpace)
				for i, field := range fields {
					fields[i] = t.options.normalize(field)
				}
				plain = strings.Join(fields, " ")
			}
			return splitAround(plain, t.normalized, yield, func(rest string) bool { return t.splitWords(rest, yield) })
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
			if strings.HasPrefix(text[i:], token.Content) {
				if !onText(text[done:i]) || !onToken(int32(token.ID)) {
					return false
				}
				done = i + len(token.Content)
				i = done - 1
				break
			}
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
