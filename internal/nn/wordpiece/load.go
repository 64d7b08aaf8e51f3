package wordpiece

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
var ErrNoVocabulary = errors.New("there is no vocab.txt or tokenizer.json: save the tokenizer beside the model with tokenizer.save_pretrained")

// tokenizerFile is the part of tokenizer.json that matters for WordPiece.
type tokenizerFile struct {
	AddedTokens []AddedToken `json:"added_tokens"`
	Normalizer  struct {
		Type         string `json:"type"`
		Lowercase    *bool  `json:"lowercase"`
		StripAccents *bool  `json:"strip_accents"`
		SplitChinese *bool  `json:"handle_chinese_chars"`
	} `json:"normalizer"`
	Model struct {
		Type          string          `json:"type"`
		Unknown       string          `json:"unk_token"`
		Continuation  string          `json:"continuing_subword_prefix"`
		MaxWordLength int             `json:"max_input_chars_per_word"`
		Vocabulary    json.RawMessage `json:"vocab"` // its shape depends on Type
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

// Load reads the tokenizer of a Hugging Face folder from tokenizer.json or
// vocab.txt. As in transformers, tokenizer_config.json has the last word on case.
func Load(folder fs.FS) (*Tokenizer, error) {
	var settings settingsFile
	if err := modelfile.ReadJSON(folder, "tokenizer_config.json", &settings); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if strings.Contains(settings.Class, "Japanese") {
		return nil, fmt.Errorf("the tokenizer is a %s; only BERT's WordPiece tokenizer is supported", settings.Class)
	}
	var file tokenizerFile
	vocabulary, err := readTokenizerFile(folder, &file)
	if errors.Is(err, fs.ErrNotExist) {
		vocabulary, file.AddedTokens, err = readVocabularyFile(folder, settings.AddedTokens)
	}
	if err != nil {
		return nil, err
	}
	o := Uncased()
	o.Lowercase = *cmp.Or(settings.Lowercase, file.Normalizer.Lowercase, &o.Lowercase)
	o.StripAccents = *cmp.Or(settings.StripAccents, file.Normalizer.StripAccents, &o.Lowercase)
	o.SplitChinese = *cmp.Or(settings.SplitChinese, file.Normalizer.SplitChinese, &o.SplitChinese)
	o.Unknown = cmp.Or(file.Model.Unknown, string(settings.Unknown), o.Unknown)
	o.Start = cmp.Or(string(settings.Start), o.Start)
	o.End = cmp.Or(string(settings.End), o.End)
	o.Continuation = cmp.Or(file.Model.Continuation, o.Continuation)
	o.MaxWordLength = cmp.Or(file.Model.MaxWordLength, o.MaxWordLength)
	o.Added = file.AddedTokens
	return fromVocabulary(vocabulary, o)
}

func readTokenizerFile(folder fs.FS, file *tokenizerFile) (model.Vocab, error) {
	if err := modelfile.ReadJSON(folder, "tokenizer.json", file); err != nil {
		return nil, err
	}
	if kind := cmp.Or(file.Model.Type, "WordPiece"); kind != "WordPiece" {
		return nil, fmt.Errorf("tokenizer.json holds a %s tokenizer; only WordPiece is supported", kind)
	}
	if kind := file.Normalizer.Type; kind != "BertNormalizer" {
		return nil, fmt.Errorf("tokenizer.json has the normalizer %q; only BertNormalizer is supported", kind)
	}
	var vocabulary model.Vocab
	if err := json.Unmarshal(file.Model.Vocabulary, &vocabulary); err != nil {
		return nil, fmt.Errorf("tokenizer.json has no WordPiece vocabulary: %w", err)
	}
	return vocabulary, nil
}

// readVocabularyFile reads vocab.txt, and the added tokens that go with it: those
// of the settings, or else those of the older added_tokens.json.
func readVocabularyFile(folder fs.FS, fromSettings map[int]AddedToken) (model.Vocab, []AddedToken, error) {
	content, err := modelfile.ReadText(folder, "vocab.txt")
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, ErrNoVocabulary
	}
	if err != nil {
		return nil, nil, err
	}
	vocabulary := model.Vocab{}
	id := 0
	for line := range strings.Lines(string(content)) {
		if piece := strings.TrimRight(line, " \t\r\n"); piece != "" {
			vocabulary[piece] = id
		}
		id++
	}
	var added []AddedToken
	for id, token := range fromSettings {
		token.ID = id
		added = append(added, token)
	}
	if len(added) > 0 {
		return vocabulary, added, nil
	}
	var older map[string]int
	if err := modelfile.ReadJSON(folder, "added_tokens.json", &older); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	for content, id := range older {
		added = append(added, AddedToken{Content: content, ID: id, Normalized: true})
	}
	return vocabulary, added, nil
}
