package tokenizer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/sugarme/tokenizer/model"

	"github.com/bfml/bfml/internal/nn/modelfile"
)

// ErrNoVocabulary is returned for a folder without tokenizer files.
var ErrNoVocabulary = errors.New("there is no tokenizer.json, vocab.txt or vocab.json: save the tokenizer beside the model with tokenizer.save_pretrained")

// tokenizerFile is the part of tokenizer.json that matters here.
type tokenizerFile struct {
	AddedTokens []AddedToken `json:"added_tokens"`
	Normalizer  struct {
		Type         string `json:"type"`
		Lowercase    *bool  `json:"lowercase"`
		StripAccents *bool  `json:"strip_accents"`
		SplitChinese *bool  `json:"handle_chinese_chars"`
	} `json:"normalizer"`
	Truncation struct {
		Direction string `json:"direction"`
	} `json:"truncation"`
	PreTokenizer struct {
		Type        string `json:"type"`
		PrefixSpace bool   `json:"add_prefix_space"`
	} `json:"pre_tokenizer"`
	Model struct {
		Type          string          `json:"type"`
		Unknown       string          `json:"unk_token"`
		Continuation  string          `json:"continuing_subword_prefix"`
		MaxWordLength int             `json:"max_input_chars_per_word"`
		Vocabulary    json.RawMessage `json:"vocab"` // its shape depends on Type
		Merges        []merge         `json:"merges"`
	} `json:"model"`
}

// settingsFile is tokenizer_config.json.
type settingsFile struct {
	Class        string             `json:"tokenizer_class"`
	Lowercase    *bool              `json:"do_lower_case"`
	StripAccents *bool              `json:"strip_accents"`
	SplitChinese *bool              `json:"tokenize_chinese_chars"`
	Unknown      tokenName          `json:"unk_token"`
	Start        tokenName          `json:"cls_token"`
	End          tokenName          `json:"sep_token"`
	Mask         tokenName          `json:"mask_token"`
	PrefixSpace  *bool              `json:"add_prefix_space"`
	CutSide      string             `json:"truncation_side"`
	AddedTokens  map[int]AddedToken `json:"added_tokens_decoder"`
}

// tokenName is written as a string or, by some versions of transformers, as an object.
type tokenName string

func (n *tokenName) UnmarshalJSON(data []byte) error {
	var token AddedToken
	if json.Unmarshal(data, &token) == nil {
		*n = tokenName(token.Content)
		return nil
	}
	return json.Unmarshal(data, (*string)(n))
}

// Load reads the tokenizer of a Hugging Face folder from tokenizer.json, vocab.txt, or
// vocab.json and merges.txt. As in transformers, tokenizer_config.json has the last word.
func Load(folder fs.FS) (*Tokenizer, error) {
	var settings settingsFile
	if err := modelfile.ReadJSON(folder, "tokenizer_config.json", &settings); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if strings.Contains(settings.Class, "Japanese") {
		return nil, fmt.Errorf("the tokenizer is a %s; only BERT's WordPiece and RoBERTa's BPE are supported", settings.Class)
	}
	var file tokenizerFile
	vocabulary, err := readTokenizerFile(folder, &file)
	if errors.Is(err, fs.ErrNotExist) {
		if vocabulary, err = readVocabularyFiles(folder, &file); err == nil {
			file.AddedTokens, err = readAddedTokens(folder, settings.AddedTokens)
		}
	}
	if err != nil {
		return nil, err
	}
	o := Uncased()
	var bpe *bytePairs
	if file.isBPE() {
		o = Options{Unknown: "<unk>", Start: "<s>", End: "</s>", Pad: "<pad>", Mask: "<mask>"}
		if bpe, err = newBytePairs(vocabulary, file.Model.Merges, *cmp.Or(settings.PrefixSpace, &file.PreTokenizer.PrefixSpace)); err != nil {
			return nil, err
		}
	}
	o.Lowercase = *cmp.Or(settings.Lowercase, file.Normalizer.Lowercase, &o.Lowercase)
	o.StripAccents = *cmp.Or(settings.StripAccents, file.Normalizer.StripAccents, &o.Lowercase)
	o.SplitChinese = *cmp.Or(settings.SplitChinese, file.Normalizer.SplitChinese, &o.SplitChinese)
	o.Unknown = cmp.Or(file.Model.Unknown, string(settings.Unknown), o.Unknown)
	o.Start = cmp.Or(string(settings.Start), o.Start)
	o.End = cmp.Or(string(settings.End), o.End)
	o.Continuation = cmp.Or(file.Model.Continuation, o.Continuation)
	o.MaxWordLength = cmp.Or(file.Model.MaxWordLength, o.MaxWordLength)
	o.Mask = cmp.Or(string(settings.Mask), o.Mask)
	o.Added, o.KeepEnd = file.AddedTokens, cmp.Or(settings.CutSide, strings.ToLower(file.Truncation.Direction)) == "left"
	return fromVocabulary(vocabulary, bpe, o)
}

// isBPE also recognizes older files, which do not name their type.
func (f *tokenizerFile) isBPE() bool { return f.Model.Type == "BPE" || f.Model.Merges != nil }

func readTokenizerFile(folder fs.FS, file *tokenizerFile) (model.Vocab, error) {
	if err := modelfile.ReadJSON(folder, "tokenizer.json", file); err != nil {
		return nil, err
	}
	switch {
	case file.isBPE():
		if file.PreTokenizer.Type != "ByteLevel" || file.Normalizer.Type != "" {
			return nil, errors.New("tokenizer.json holds a BPE tokenizer unlike RoBERTa's: only byte-level BPE without a normalizer is supported")
		}
	case cmp.Or(file.Model.Type, "WordPiece") != "WordPiece":
		return nil, fmt.Errorf("tokenizer.json holds a %s tokenizer; only WordPiece and byte-level BPE are supported", file.Model.Type)
	case file.Normalizer.Type != "BertNormalizer":
		return nil, fmt.Errorf("tokenizer.json has the normalizer %q; only BertNormalizer is supported", file.Normalizer.Type)
	}
	var vocabulary model.Vocab
	if err := json.Unmarshal(file.Model.Vocabulary, &vocabulary); err != nil {
		return nil, fmt.Errorf("tokenizer.json has no vocabulary: %w", err)
	}
	return vocabulary, nil
}

// readVocabularyFiles reads vocab.txt, or else vocab.json and the merges that go with it.
func readVocabularyFiles(folder fs.FS, file *tokenizerFile) (model.Vocab, error) {
	vocabulary := model.Vocab{}
	content, err := modelfile.ReadText(folder, "vocab.txt")
	if !errors.Is(err, fs.ErrNotExist) {
		for id, line := range strings.Split(string(content), "\n") {
			if piece := strings.TrimRight(line, " \t\r"); piece != "" {
				vocabulary[piece] = id
			}
		}
		return vocabulary, err
	}
	if err := modelfile.ReadJSON(folder, "vocab.json", &vocabulary); errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNoVocabulary
	} else if err != nil {
		return nil, err
	}
	if content, err = modelfile.ReadText(folder, "merges.txt"); err != nil {
		return nil, fmt.Errorf("vocab.json needs merges.txt beside it: %w", err)
	}
	file.Model.Type = "BPE"
	for line := range strings.Lines(string(content)) {
		if line = strings.TrimRight(line, "\r\n"); line != "" && !strings.HasPrefix(line, "#version") {
			file.Model.Merges = append(file.Model.Merges, parseMerge(line))
		}
	}
	return vocabulary, nil
}

// readAddedTokens returns the added tokens of the settings, or else those of the older added_tokens.json.
func readAddedTokens(folder fs.FS, fromSettings map[int]AddedToken) ([]AddedToken, error) {
	var added []AddedToken
	for id, token := range fromSettings {
		token.ID = id
		added = append(added, token)
	}
	if len(added) > 0 {
		return added, nil
	}
	var older map[string]int
	if err := modelfile.ReadJSON(folder, "added_tokens.json", &older); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for content, id := range older {
		added = append(added, AddedToken{Content: content, ID: id, Normalized: true})
	}
	return added, nil
}
