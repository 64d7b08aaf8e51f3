// Package tokenizer turns text into token ids, by BERT's WordPiece or GPT-2's byte-level BPE.
//
// WordPiece's word splitting is sugarme/tokenizer's. Normalization is done here,
// because that library's differs from Hugging Face's outside ASCII.
package tokenizer

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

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
	// SplitSpecial makes special tokens in a text plain characters.
	SplitSpecial bool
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
	// SingleWord keeps the token from matching inside a word.
	SingleWord bool `json:"single_word"`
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
	frame         frame
	chat          chat
	// Notes say where the files disagree with one another.
	Notes []string
}

// A frame is the ids before a text, between the two of a pair, and after the last.
type frame struct {
	start, between, end []int32
	// secondFrom is where the second segment begins, counted from the end of the first text; -1 if there is none.
	secondFrom int
}

// SecondSegment is added to the ids of a pair's second text, for the models that tell the two apart.
const SecondSegment int32 = 1 << 30

// Unmarked returns ids without SecondSegment.
func Unmarked(ids []int32) []int32 {
	plain := make([]int32, len(ids))
	for i, id := range ids {
		plain[i] = id &^ SecondSegment
	}
	return plain
}

// PairSeparator stands between the two texts of a pair.
const PairSeparator = "\x1f"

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
	t, err := fromVocabulary(vocabulary, nil, options)
	if err != nil {
		return nil, err
	}
	t.frame, err = t.encoderFrame(false)
	return t, err
}

// encoderFrame is BERT's, or with doubled RoBERTa's.
func (t *Tokenizer) encoderFrame(doubled bool) (frame, error) {
	start, startErr := t.id(t.options.Start)
	end, endErr := t.id(t.options.End)
	return framed(start, end, doubled), cmp.Or(startErr, endErr)
}

func framed(start, end int32, doubled bool) frame {
	if doubled {
		return frame{[]int32{start}, []int32{end, end}, []int32{end}, -1}
	}
	return frame{[]int32{start}, []int32{end}, []int32{end}, 1}
}

func (t *Tokenizer) id(token string) (int32, error) {
	if at := slices.IndexFunc(t.options.Added, func(a AddedToken) bool { return a.Content == token }); at >= 0 {
		return int32(t.options.Added[at].ID), nil
	}
	if id, ok := t.vocabulary[token]; ok {
		return int32(id), nil
	}
	return 0, fmt.Errorf("the vocabulary has no %s token", token)
}

func fromVocabulary(vocabulary model.Vocab, bpe *bytePairs, options Options) (*Tokenizer, error) {
	t := &Tokenizer{options: options, vocabulary: vocabulary, bpe: bpe}
	if _, ok := vocabulary[options.Unknown]; !ok && bpe == nil {
		return nil, fmt.Errorf("the vocabulary has no %s token", options.Unknown)
	}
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
	return t, t.CheckIDs(int(SecondSegment))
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
	for _, id := range slices.Concat(t.frame.start, t.frame.between, t.frame.end) {
		lowest, highest = min(lowest, int(id)), max(highest, int(id))
	}
	if lowest < 0 || highest >= size {
		return fmt.Errorf("the tokenizer's ids run from %d to %d, but the model has %d word embeddings", lowest, highest, size)
	}
	return nil
}

// Encode returns the ids of text between those that frame it, such as [CLS] and [SEP]: at most limit,
// unless the frame alone has more. It reports whether the text was cut to fit.
func (t *Tokenizer) Encode(text string, limit int) (ids []int32, truncated bool) {
	f := &t.frame
	ids, truncated = t.cut(t.Pieces(text), limit-len(f.start)-len(f.end))
	return slices.Concat(f.start, ids, f.end), truncated
}

// EncodePair is Encode for two texts, of which the longer is cut first.
func (t *Tokenizer) EncodePair(first, second string, limit int) (ids []int32, truncated bool) {
	f := &t.frame
	texts, truncated := t.cutAll([]iter.Seq[int32]{t.Pieces(first), t.Pieces(second)}, limit-len(f.start)-len(f.between)-len(f.end))
	ids = slices.Concat(f.start, texts[0], f.between, texts[1], f.end)
	for i := len(f.start) + len(texts[0]) + f.secondFrom; i < len(ids) && f.secondFrom >= 0; i++ {
		ids[i] |= SecondSegment
	}
	return ids, truncated
}

// cutAll shares room between one or two texts. The shorter of two may have half.
func (t *Tokenizer) cutAll(pieces []iter.Seq[int32], room int) (texts [][]int32, truncated bool) {
	if len(pieces) == 1 {
		ids, truncated := t.cut(pieces[0], room)
		return [][]int32{ids}, truncated
	}
	texts = [][]int32{slices.Collect(pieces[0]), slices.Collect(pieces[1])}
	shorter := 0
	if truncated = len(texts[0])+len(texts[1]) > room; len(texts[1]) < len(texts[0]) {
		shorter = 1
	}
	texts[shorter], _ = t.cut(slices.Values(texts[shorter]), room/2)
	texts[1-shorter], _ = t.cut(slices.Values(texts[1-shorter]), room-len(texts[shorter]))
	return texts, truncated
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
func (t *Tokenizer) Pieces(text string) iter.Seq[int32] {
	if t.options.SplitSpecial {
		return t.pieces(text, &t.ordinary)
	}
	return t.pieces(text, &t.all)
}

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
			if !found || token.SingleWord && isInsideWord(text[:i], after) {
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

func isInsideWord(before, after string) bool {
	last, _ := utf8.DecodeLastRuneInString(before)
	next, _ := utf8.DecodeRuneInString(after)
	word := []*unicode.RangeTable{unicode.L, unicode.M, unicode.Nd, unicode.Pc}
	return unicode.In(last, word...) || unicode.In(next, word...)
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
