package tokenizer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/sugarme/tokenizer/model"

	"github.com/bfml/bfml/internal/nn/modelfile"
)

// A step is a normalizer, a pre-tokenizer or a post-processor of tokenizer.json. Its type says which fields it has.
type step struct {
	Type          string `json:"type"`
	Normalizers   []step `json:"normalizers"`
	PreTokenizers []step `json:"pretokenizers"`
	Processors    []step `json:"processors"`

	Clean        *bool `json:"clean_text"`
	Lowercase    *bool `json:"lowercase"`
	StripAccents *bool `json:"strip_accents"`
	SplitChinese *bool `json:"handle_chinese_chars"`

	PrefixSpace bool                   `json:"add_prefix_space"`
	UseRegex    *bool                  `json:"use_regex"`
	EachDigit   bool                   `json:"individual_digits"`
	Pattern     struct{ Regex string } `json:"pattern"`
	Behavior    string                 `json:"behavior"`
	Invert      bool                   `json:"invert"`

	Start   [2]json.RawMessage               `json:"cls"` // a token and its id
	End     [2]json.RawMessage               `json:"sep"`
	Single  []frameItem                      `json:"single"`
	Pair    []frameItem                      `json:"pair"`
	Special map[string]struct{ IDs []int32 } `json:"special_tokens"`
}

type frameItem struct{ SpecialToken, Sequence *frameSlot }

type frameSlot struct {
	ID      string `json:"id"`
	Segment int    `json:"type_id"`
}

// flat opens sequences of steps.
func (s step) flat() (steps []step) {
	if s.Type != "" && s.Type != "Sequence" {
		return []step{s}
	}
	for _, inner := range slices.Concat(s.Normalizers, s.PreTokenizers, s.Processors) {
		steps = append(steps, inner.flat()...)
	}
	return steps
}

func (s step) types() string {
	var names []string
	for _, inner := range s.flat() {
		names = append(names, inner.Type)
	}
	return cmp.Or(strings.Join(names, ", "), "none")
}

func orTrue(setting *bool) bool { return setting == nil || *setting }

// A class is one of transformers' tokenizers, without "Tokenizer" and "Fast".
type class string

const (
	generic      class = "" // obeys tokenizer.json
	bertClass    class = "Bert"
	distilClass  class = "DistilBert"
	robertaClass class = "Roberta"
	gpt2Class    class = "GPT2"
	qwen2Class   class = "Qwen2"
)

var usualClasses = map[string]class{"bert": bertClass, "distilbert": distilClass, "roberta": robertaClass, "gpt2": gpt2Class, "qwen2": qwen2Class}

func (c class) isWordPiece() bool { return c == bertClass || c == distilClass }

func classOf(folder fs.FS, settings *settingsFile, file *tokenizerFile) (class, error) {
	var config struct {
		Family string `json:"model_type"`
		Class  string `json:"tokenizer_class"`
	}
	if err := modelfile.ReadOptionalJSON(folder, "config.json", &config); err != nil {
		return generic, err
	}
	name, usual := cmp.Or(settings.Class, config.Class), usualClasses[config.Family]
	c := class(strings.TrimSuffix(strings.TrimSuffix(name, "Fast"), "Tokenizer"))
	switch c {
	case bertClass, distilClass, robertaClass, gpt2Class, qwen2Class:
	case "Electra", "MobileBert":
		c = bertClass
	case "Bart":
		c = robertaClass
	case "PreTrained", "TokenizersBackend", "Llama":
		c = generic
	case "":
		c = usual
	default:
		return c, fmt.Errorf("the tokenizer_class is %s; only those of BERT, RoBERTa, GPT-2 and Qwen2 and PreTrainedTokenizerFast are supported", name)
	}
	if usual == qwen2Class {
		c = usual // transformers trusts no other for this family
	}
	switch fits := c != generic && c.isWordPiece() != file.isBPE(); {
	case fits:
		return c, nil
	case file.exists && (name != "" || config.Family != ""):
		return generic, nil
	case file.isBPE():
		return robertaClass, nil
	}
	return bertClass, nil
}

// rebuild replaces the file's steps by those of a named class, and returns a note if they were others.
func (f *tokenizerFile) rebuild(c class, s *settingsFile) (notes []string) {
	before := f.describe()
	bytes := step{Type: "ByteLevel", PrefixSpace: s.PrefixSpace}
	switch c {
	case generic:
		return nil
	case bertClass, distilClass:
		f.Normalizer = step{Type: "BertNormalizer", Lowercase: s.Lowercase, StripAccents: s.StripAccents, SplitChinese: s.SplitChinese}
		f.PreTokenizer = step{Type: "BertPreTokenizer"}
	case qwen2Class:
		split := step{Type: "Split", Behavior: "Isolated"}
		split.Pattern.Regex, bytes.UseRegex = qwen2Pattern, new(false)
		f.Normalizer, f.PreTokenizer = step{Type: "NFC"}, step{PreTokenizers: []step{split, bytes}}
	default:
		f.Normalizer, f.PreTokenizer = step{}, bytes
	}
	m := &f.Model
	m.Unknown, m.Continuation, m.Suffix, m.Dropout, m.IgnoreMerges, m.MaxWordLength = "", "", "", 0, false, 0
	var differing []string
	for i, setting := range f.describe() {
		if f.exists && setting != before[i] {
			differing = append(differing, fmt.Sprintf("%s and not %s", setting, before[i]))
		}
	}
	if differing == nil {
		return nil
	}
	return []string{fmt.Sprintf("as in transformers, the class %sTokenizer overrules tokenizer.json: it has %s", c, strings.Join(differing, "; "))}
}

// describe spells the settings that a class may overrule.
func (f *tokenizerFile) describe() []string {
	n, m, bytes, pattern := &f.Normalizer, &f.Model, step{}, ""
	for _, s := range f.PreTokenizer.flat() {
		if pattern += s.Pattern.Regex; s.Type == "ByteLevel" {
			bytes = s
		}
	}
	continuation := m.Continuation
	if !f.isBPE() {
		continuation = cmp.Or(continuation, Uncased().Continuation)
	}
	return []string{
		"the normalizer " + n.types(), "the pre_tokenizer " + f.PreTokenizer.types(), fmt.Sprintf("the pattern %q", pattern),
		fmt.Sprint("lowercase ", orTrue(n.Lowercase)), fmt.Sprint("strip_accents ", orTrue(cmp.Or(n.StripAccents, n.Lowercase))),
		fmt.Sprint("handle_chinese_chars ", orTrue(n.SplitChinese)), fmt.Sprint("clean_text ", orTrue(n.Clean)),
		fmt.Sprint("add_prefix_space ", bytes.PrefixSpace), fmt.Sprint("use_regex ", orTrue(bytes.UseRegex)),
		fmt.Sprint("ignore_merges ", m.IgnoreMerges), fmt.Sprintf("the affixes %q", continuation+m.Suffix),
		fmt.Sprint("max_input_chars_per_word ", cmp.Or(m.MaxWordLength, Uncased().MaxWordLength)),
	}
}

func (f *tokenizerFile) options(c class, s *settingsFile) (Options, error) {
	o := Uncased()
	switch n := f.Normalizer.flat(); {
	case c == robertaClass:
		o = Options{Unknown: "<unk>", Start: "<s>", End: "</s>", Pad: "<pad>", Mask: "<mask>"}
	case f.isBPE():
		o = Options{Unknown: "<|endoftext|>"}
	case f.Normalizer.types() != "BertNormalizer":
		return o, fmt.Errorf("tokenizer.json has the normalizer %s; WordPiece is supported only with BertNormalizer", f.Normalizer.types())
	case !orTrue(n[0].Clean):
		return o, errors.New("tokenizer.json has clean_text false, which is not supported")
	case f.PreTokenizer.types() != "BertPreTokenizer":
		return o, fmt.Errorf("tokenizer.json has the pre_tokenizer %s; WordPiece is supported only with BertPreTokenizer", f.PreTokenizer.types())
	default:
		o.Lowercase, o.StripAccents, o.SplitChinese = orTrue(n[0].Lowercase), orTrue(cmp.Or(n[0].StripAccents, n[0].Lowercase)), orTrue(n[0].SplitChinese)
	}
	o.Unknown = cmp.Or(f.Model.Unknown, string(s.Unknown), o.Unknown)
	o.Start, o.End = cmp.Or(string(s.Start), o.Start), cmp.Or(string(s.End), o.End)
	o.Pad, o.Mask = cmp.Or(string(s.Pad), o.Pad), cmp.Or(string(s.Mask), o.Mask)
	o.Continuation, o.MaxWordLength = cmp.Or(f.Model.Continuation, o.Continuation), cmp.Or(f.Model.MaxWordLength, o.MaxWordLength)
	o.KeepEnd, o.SplitSpecial = cmp.Or(s.CutSide, strings.ToLower(f.Truncation.Direction)) == "left", s.SplitSpecial
	return o, nil
}

func (f *tokenizerFile) bytePairs(vocabulary model.Vocab) (*bytePairs, error) {
	m, steps := &f.Model, f.PreTokenizer.flat()
	rules := byteRules{composed: f.Normalizer.types() == "NFC", wholeWords: m.IgnoreMerges}
	switch {
	case len(steps) == 0 || steps[len(steps)-1].Type != "ByteLevel":
		return nil, fmt.Errorf("tokenizer.json has the pre_tokenizer %s; BPE is supported only with ByteLevel, and not as SentencePiece has it", f.PreTokenizer.types())
	case len(f.Normalizer.flat()) > 0 && !rules.composed:
		return nil, fmt.Errorf("tokenizer.json has the normalizer %s; BPE is supported only with NFC or none", f.Normalizer.types())
	case m.Dropout != 0 || m.ByteFallback || m.Continuation+m.Suffix != "":
		return nil, errors.New("tokenizer.json sets dropout, byte_fallback, continuing_subword_prefix or end_of_word_suffix for BPE, which is not supported")
	}
	for i, s := range steps {
		switch {
		case i == len(steps)-1:
			if rules.prefixSpace = s.PrefixSpace; orTrue(s.UseRegex) {
				rules.lastCutter = cutByPattern(gpt2Pattern)
			}
		case s.Type == "Digits" && s.EachDigit:
			rules.cutters = append(rules.cutters, cutAtDigits)
		case s.Type == "Split" && s.Behavior == "Isolated" && !s.Invert && slices.Contains([]string{gpt2Pattern, qwen2Pattern, llama3Pattern}, s.Pattern.Regex):
			rules.cutters = append(rules.cutters, cutByPattern(s.Pattern.Regex))
		default:
			return nil, fmt.Errorf("tokenizer.json has a pre_tokenizer %s unlike those of GPT-2, SmolLM2, Qwen2 and Llama 3", s.Type)
		}
	}
	bpe, err := newBytePairs(vocabulary, m.Merges, rules)
	if unknown, ok := vocabulary[m.Unknown]; err == nil && ok && m.Unknown != "" {
		for value, id := range bpe.bytes {
			if id == absent {
				bpe.bytes[value] = int32(unknown)
			}
		}
	}
	return bpe, err
}

func (t *Tokenizer) readFrame(c class, s *settingsFile, file *tokenizerFile) (f frame, err error) {
	switch {
	case c.isWordPiece() || c == robertaClass:
		f, err = t.encoderFrame(c == robertaClass)
	case file.exists:
		f, err = file.PostProcessor.frame()
	default:
		f.start, err = t.optionalID(s.AddBeginning, s.Beginning)
		if err == nil {
			f.end, err = t.optionalID(s.AddEnding, s.Ending)
		}
		f.between = slices.Concat(f.end, f.start)
	}
	if hasSegments := slices.Contains(s.Inputs, "token_type_ids") || s.Inputs == nil && c == bertClass; !hasSegments {
		f.secondFrom = -1
	}
	return f, err
}

func (t *Tokenizer) optionalID(wanted bool, name tokenName) ([]int32, error) {
	if !wanted || name == "" {
		return nil, nil
	}
	id, err := t.id(string(name))
	return []int32{id}, err
}

// frame reads a post-processor.
func (s step) frame() (f frame, err error) {
	steps := slices.DeleteFunc(s.flat(), func(s step) bool { return s.Type == "ByteLevel" })
	unsupported := fmt.Errorf("tokenizer.json has a post_processor %s that does more than put tokens around the texts", s.types())
	if len(steps) != 1 {
		if len(steps) > 1 {
			err = unsupported
		}
		return f, err
	}
	switch s = steps[0]; s.Type {
	case "BertProcessing", "RobertaProcessing":
		var start, end int32
		if json.Unmarshal(s.Start[1], &start) != nil || json.Unmarshal(s.End[1], &end) != nil {
			return f, unsupported
		}
		return framed(start, end, s.Type == "RobertaProcessing"), nil
	case "TemplateProcessing":
		single, segment := s.around(s.Single)
		pair, secondFrom := s.around(s.Pair)
		if len(single) != 2 || len(pair) != 3 || segment >= 0 {
			return f, unsupported
		}
		return frame{single[0], pair[1], single[1], secondFrom}, nil
	}
	return f, unsupported
}

// around returns the ids on each side of the texts, and where a second segment begins among its ids, or -1.
func (s step) around(items []frameItem) (sides [][]int32, secondFrom int) {
	sides, secondFrom = make([][]int32, 1), -1
	for _, item := range items {
		slot, side := cmp.Or(item.Sequence, item.SpecialToken, &frameSlot{}), &sides[len(sides)-1]
		if slot.Segment > 0 && secondFrom < 0 {
			secondFrom = len(*side)
		}
		if item.Sequence != nil {
			sides = append(sides, nil)
		} else {
			*side = append(*side, s.Special[slot.ID].IDs...)
		}
	}
	return sides, secondFrom
}
