package tokenizer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/sugarme/tokenizer/model"

	"github.com/bfml/bfml/internal/nn/modelfile"
)

// ErrNoVocabulary is returned for a folder without tokenizer files.
var ErrNoVocabulary = errors.New("there is no tokenizer.json, vocab.txt or vocab.json: save the tokenizer beside the model with tokenizer.save_pretrained")

// tokenizerFile is tokenizer.json.
type tokenizerFile struct {
	AddedTokens   []AddedToken `json:"added_tokens"`
	Normalizer    step         `json:"normalizer"`
	PreTokenizer  step         `json:"pre_tokenizer"`
	PostProcessor step         `json:"post_processor"`
	Truncation    struct {
		Direction string `json:"direction"`
	} `json:"truncation"`
	Model struct {
		Type          string          `json:"type"`
		Unknown       string          `json:"unk_token"`
		Continuation  string          `json:"continuing_subword_prefix"`
		Suffix        string          `json:"end_of_word_suffix"`
		Dropout       float64         `json:"dropout"`
		ByteFallback  bool            `json:"byte_fallback"`
		IgnoreMerges  bool            `json:"ignore_merges"`
		MaxWordLength int             `json:"max_input_chars_per_word"`
		Vocabulary    json.RawMessage `json:"vocab"` // its shape depends on Type
		Merges        []merge         `json:"merges"`
	} `json:"model"`

	exists bool
}

// settingsFile is tokenizer_config.json. special_tokens_map.json has some of its fields.
type settingsFile struct {
	Class        string             `json:"tokenizer_class"`
	Lowercase    *bool              `json:"do_lower_case"`
	StripAccents *bool              `json:"strip_accents"`
	SplitChinese *bool              `json:"tokenize_chinese_chars"`
	Unknown      tokenName          `json:"unk_token"`
	Start        tokenName          `json:"cls_token"`
	End          tokenName          `json:"sep_token"`
	Pad          tokenName          `json:"pad_token"`
	Mask         tokenName          `json:"mask_token"`
	Beginning    tokenName          `json:"bos_token"`
	Ending       tokenName          `json:"eos_token"`
	Additional   []tokenName        `json:"additional_special_tokens"`
	Extra        json.RawMessage    `json:"extra_special_tokens"` // a list, or an object
	AddBeginning bool               `json:"add_bos_token"`
	AddEnding    bool               `json:"add_eos_token"`
	PrefixSpace  bool               `json:"add_prefix_space"`
	SplitSpecial bool               `json:"split_special_tokens"`
	CutSide      string             `json:"truncation_side"`
	Inputs       []string           `json:"model_input_names"`
	AddedTokens  map[int]AddedToken `json:"added_tokens_decoder"`
	Chat         json.RawMessage    `json:"chat_template"`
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

// Load reads the tokenizer of a Hugging Face folder from tokenizer.json, vocab.txt, or vocab.json and merges.txt.
// It follows transformers 5: a named class makes its own steps from tokenizer_config.json, and any other obeys tokenizer.json.
func Load(folder fs.FS) (*Tokenizer, error) {
	settings, err := readSettings(folder)
	if err != nil {
		return nil, err
	}
	var file tokenizerFile
	vocabulary, err := readTokenizerFile(folder, &file)
	if errors.Is(err, fs.ErrNotExist) {
		vocabulary, err = readVocabularyFiles(folder, &file)
	}
	if err != nil {
		return nil, err
	}
	added, err := readAddedTokens(folder, settings.AddedTokens, file.exists)
	if err != nil {
		return nil, err
	}
	class, err := classOf(folder, settings, &file)
	if err != nil {
		return nil, err
	}
	notes := file.rebuild(class, settings)
	o, err := file.options(class, settings)
	if err != nil {
		return nil, err
	}
	o.Added = settings.markSpecial(append(added, file.AddedTokens...), vocabulary)
	var bpe *bytePairs
	if file.isBPE() {
		if bpe, err = file.bytePairs(vocabulary); err != nil {
			return nil, err
		}
	}
	t, err := fromVocabulary(vocabulary, bpe, o)
	if err != nil {
		return nil, err
	}
	if t.frame, err = t.readFrame(class, settings, &file); err != nil {
		return nil, err
	}
	t.Notes = notes
	t.chat, err = readChat(folder, settings)
	return t, err
}

func readSettings(folder fs.FS) (*settingsFile, error) {
	var s settingsFile
	if err := modelfile.ReadOptionalJSON(folder, "tokenizer_config.json", &s); err != nil || s.AddedTokens != nil {
		return &s, err
	}
	return &s, modelfile.ReadOptionalJSON(folder, "special_tokens_map.json", &s)
}

// markSpecial adds the special tokens that the settings name, beyond those of Options.
func (s *settingsFile) markSpecial(added []AddedToken, vocabulary model.Vocab) []AddedToken {
	var extra []tokenName
	var named map[string]tokenName
	if json.Unmarshal(s.Extra, &extra) != nil && json.Unmarshal(s.Extra, &named) == nil {
		extra = slices.Collect(maps.Values(named))
	}
	for _, name := range slices.Concat(s.Additional, extra, []tokenName{s.Beginning, s.Ending}) {
		if at := slices.IndexFunc(added, func(a AddedToken) bool { return a.Content == string(name) }); at >= 0 {
			added[at].Special = true
		} else if id, ok := vocabulary[string(name)]; ok {
			added = append(added, AddedToken{Content: string(name), ID: id, Special: true})
		}
	}
	return added
}

// isBPE also recognizes older files, which do not name their type.
func (f *tokenizerFile) isBPE() bool { return f.Model.Type == "BPE" || f.Model.Merges != nil }

func readTokenizerFile(folder fs.FS, file *tokenizerFile) (model.Vocab, error) {
	if err := modelfile.ReadJSON(folder, "tokenizer.json", file); err != nil {
		return nil, err
	}
	if file.exists = true; !file.isBPE() && cmp.Or(file.Model.Type, "WordPiece") != "WordPiece" {
		return nil, fmt.Errorf("tokenizer.json holds a %s tokenizer; only WordPiece and byte-level BPE are supported", file.Model.Type)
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
func readAddedTokens(folder fs.FS, fromSettings map[int]AddedToken, hasTokenizerFile bool) ([]AddedToken, error) {
	var added []AddedToken
	for id, token := range fromSettings {
		token.ID = id
		added = append(added, token)
	}
	if len(added) > 0 || hasTokenizerFile {
		return added, nil
	}
	var older map[string]int
	if err := modelfile.ReadOptionalJSON(folder, "added_tokens.json", &older); err != nil {
		return nil, err
	}
	for content, id := range older {
		added = append(added, AddedToken{Content: content, ID: id, Normalized: true})
	}
	return added, nil
}
