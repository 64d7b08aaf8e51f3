package tokenizer

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

// withSteps is the BPE tokenizer of the tests under a class, with some fields of tokenizer.json.
func withSteps(settings, fields string) fstest.MapFS {
	model := string(bpeFolders()["pairs"]["tokenizer.json"].Data)
	model = model[strings.Index(model, `"model"`):]
	return fstest.MapFS{"tokenizer_config.json": {Data: []byte(settings)}, "tokenizer.json": {Data: []byte("{" + fields + ", " + model)}}
}

func TestSettingsAreHonouredOrRefusedByName(t *testing.T) {
	const (
		fast, roberta = `{"tokenizer_class": "PreTrainedTokenizerFast"}`, `{"tokenizer_class": "RobertaTokenizer"}`
		bytes         = `"pre_tokenizer": {"type": "ByteLevel"}`
		spaced        = `"pre_tokenizer": {"type": "ByteLevel", "add_prefix_space": true}`
	)
	for _, c := range []struct{ settings, fields, text, want, note string }{
		{fast, bytes, "a b", "a Ġ b", ""},
		{fast, spaced, "a", "Ġa", ""},
		{roberta, spaced, "a", "<s> a </s>", "add_prefix_space false and not add_prefix_space true"},
		{fast, bytes + `, "normalizer": {"type": "Sequence", "normalizers": []}`, "a", "a", ""},
		{fast, bytes + `, "normalizer": {"type": "NFC"}`, "e\u0301", "Ã©", ""},
		{fast, bytes + `, "post_processor": {"type": "RobertaProcessing", "cls": ["</s>", 2], "sep": ["<s>", 0]}`, "a", "</s> a <s>", ""},
		{roberta, bytes + `, "added_tokens": [{"id": 1, "content": "ab", "single_word": true}]`, "aab.ab.", "<s> aab . <pad> . </s>", ""},
		{`{"tokenizer_class": "RobertaTokenizer", "split_special_tokens": true}`, bytes, "<s>", "<s> < s > </s>", ""},
		{`{"tokenizer_class": "RobertaTokenizer", "additional_special_tokens": ["aa"]}`, bytes, "aab", "<s> aa b </s>", ""},
		{fast, `"pre_tokenizer": {"type": "Metaspace"}`, "", "Metaspace", ""},
		{fast, bytes + `, "normalizer": {"type": "Lowercase"}`, "", "Lowercase", ""},
		{fast, `"pre_tokenizer": {"type": "Sequence", "pretokenizers": [{"type": "Punctuation"}, {"type": "ByteLevel"}]}`, "", "Punctuation", ""},
		{`{"tokenizer_class": "BertweetTokenizer"}`, bytes, "", "BertweetTokenizer", ""},
	} {
		tokenizer, err := Load(withSteps(c.settings, c.fields))
		if c.text == "" || err != nil {
			if err == nil || c.text != "" || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%+v: got the error %v", c, err)
			}
			continue
		}
		ids, _ := tokenizer.Encode(c.text, 99)
		if notes := strings.Join(tokenizer.Notes, ""); spell(bpePieces, ids) != c.want || !strings.Contains(notes, c.note) || (notes == "") != (c.note == "") {
			t.Errorf("%+v: got %q and %q", c, spell(bpePieces, ids), notes)
		}
	}
}

func TestOlderFoldersNameSpecialTokensInAFileOfTheirOwn(t *testing.T) {
	folder := bpeFolders()["two files"]
	folder["special_tokens_map.json"] = &fstest.MapFile{Data: []byte(`{"additional_special_tokens": [{"content": "aa"}]}`)}
	if got := spell(bpePieces, slices.Collect(must(Load(folder)).Pieces("aab"))); got != "aa b" {
		t.Errorf("got %q", got)
	}
}

func TestWordsEndWhereTheNewerPatternsDo(t *testing.T) {
	for want, cutters := range map[string][]wordCutter{
		"WE|'LL|(go| |1|2|!\n\n| | a| \n| b": {cutByPattern(qwen2Pattern)},
		"123|45|\u00a0a":                     {cutByPattern(llama3Pattern)},
		"a|  |1|2| b":                        {cutAtDigits, cutByPattern(gpt2Pattern)},
	} {
		var got []string
		eachWord(strings.ReplaceAll(want, "|", ""), cutters, func(word string) bool {
			got = append(got, word)
			return true
		})
		if strings.Join(got, "|") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPairsLoseTheLongerTextsEnd(t *testing.T) {
	tokenizer := wordTokenizer("{}")
	ids, truncated := tokenizer.EncodePair("a a a a a", "b b", 8)
	if got := spell(wordPieces, Unmarked(ids)); got != "[CLS] a a a [SEP] b b [SEP]" || !truncated || slices.IndexFunc(ids, func(id int32) bool { return id >= SecondSegment }) != 5 {
		t.Errorf("got %q as %v", got, ids)
	}
	template := must(tokenizer.Template("{y} [MASK] c {x}", []string{"x", "y"}, false))
	for limit, want := range map[int]string{99: "[CLS] b [UNK] [UNK] [UNK] [MASK] c a a [SEP]", 7: "[CLS] b [UNK] [MASK] c a [SEP]"} {
		if ids, _ := template.Fill("a a"+PairSeparator+"b {x}", limit); spell(wordPieces, ids) != want {
			t.Errorf("got %q, want %q", spell(wordPieces, ids), want)
		}
	}
}

func TestChatTemplatesAreRenderedOrRefused(t *testing.T) {
	for source, want := range map[string]string{
		`{%- if tools %}no{%- elif messages[0]['role'] != 'system' %}\n  {{- bos_token + 'system\\n' }}\n{%- endif %}\n` +
			`{% for m in messages %}\n{{ m.role + ': ' + m['content'] | trim }}\n{% endfor %}\n{% if add_generation_prompt %}assistant: {% endif %}`: "<s>system\nuser: a\nassistant: b\nuser: c\nassistant: ",
		`{% include '/etc/hostname' %}`: "cannot be rendered", `{{ raise_exception('no') }}`: "cannot be rendered", ``: "no chat template",
	} {
		settings := `{"tokenizer_class": "GPT2Tokenizer", "bos_token": "<s>", "chat_template": "` + source + `"}`
		got, err := must(Load(withSteps(settings, `"pre_tokenizer": {"type": "ByteLevel"}`))).Conversation([]string{" a", "b", "c"})
		if err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %q, %v", source, got, err)
		}
	}
}
