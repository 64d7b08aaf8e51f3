package tokenizer

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"
)

// The placeholders of a template.
const (
	TextPlaceholder = "{text}"
	MaskPlaceholder = "[MASK]"
)

// A Template surrounds a text, or the two of a pair, with fixed words. Among them is one mask,
// except for a causal model, which is asked for the word that comes next.
type Template struct {
	tokenizer    *Tokenizer
	mask         int32 // absent for a causal model
	wordPrefix   string
	placeholders []string
	runs         []run
	// Texts that must be cut are split apart from the words beside them. fixed has the ids around slots.
	fixed [][]int32
	slots []slot
}

// A run is ids, or plain words with placeholders, which are split together with their texts.
type run struct {
	ids   []int32
	plain string
}

// A slot is where one of the texts goes, with the spaces before it.
type slot struct {
	text   int
	spaces string
}

// Placeholders returns those of a template for texts from these columns: two for pairs, and otherwise {text}.
// The texts of a pair go by their columns' names, or else by {a} and {b}.
func Placeholders(template string, columns []string) ([]string, error) {
	names := []string{TextPlaceholder}
	if len(columns) == 2 {
		names = []string{"{" + columns[0] + "}", "{" + columns[1] + "}"}
		if !strings.Contains(template, names[0]) && strings.Contains(template, "{a}") {
			names = []string{"{a}", "{b}"}
		}
	}
	for _, name := range names {
		if n := strings.Count(template, name); n != 1 {
			return nil, fmt.Errorf("the template needs %s exactly once, and has %s %d times", strings.Join(names, " and "), name, n)
		}
	}
	return names, nil
}

// Template parses a template, in which [MASK] stands for the model's mask, or for a causal model's next word.
func (t *Tokenizer) Template(template string, columns []string, causal bool) (p *Template, err error) {
	p = &Template{tokenizer: t, mask: absent, wordPrefix: " ", fixed: make([][]int32, 1)}
	end := t.frame.end
	if causal {
		before, after, found := strings.Cut(template, MaskPlaceholder)
		if !found || strings.ContainsFunc(after, func(r rune) bool { return !unicode.IsPunct(r) && !unicode.IsSpace(r) }) {
			return nil, fmt.Errorf("a causal model sees only what comes before a word, so %s must end the template", MaskPlaceholder)
		}
		template, end = strings.TrimSuffix(before, " "), nil
		p.wordPrefix = before[len(template):]
	} else {
		if p.mask, err = t.id(t.options.Mask); err != nil {
			return nil, fmt.Errorf("the tokenizer has no mask token: %w", err)
		}
		template = strings.ReplaceAll(template, MaskPlaceholder, t.options.Mask)
	}
	if p.placeholders, err = Placeholders(template, columns); err != nil {
		return nil, err
	}
	p.addIDs(t.frame.start...)
	splitAround(template, t.all.literal, func(id int32) bool { return p.addIDs(id) }, p.addPlain)
	p.addIDs(end...)
	masks := 0
	for _, id := range slices.Concat(p.fixed...) {
		if id == p.mask {
			masks++
		}
	}
	if masks != 1 && !causal {
		return nil, fmt.Errorf("the template needs %s exactly once, and has it %d times", MaskPlaceholder, masks)
	}
	if len(p.slots) != len(p.placeholders) {
		return nil, fmt.Errorf("the model reads part of %s as a token of its own", strings.Join(p.placeholders, " or "))
	}
	return p, nil
}

func (p *Template) addIDs(ids ...int32) bool {
	p.runs = append(p.runs, run{ids: ids})
	p.addFixed(ids)
	return true
}

func (p *Template) addFixed(ids []int32) {
	p.fixed[len(p.slots)] = append(p.fixed[len(p.slots)], ids...)
}

func (p *Template) addPlain(plain string) bool {
	t := p.tokenizer
	text, at := p.firstPlaceholder(plain)
	if at < 0 {
		return p.addIDs(slices.Collect(t.pieces(plain, &t.all))...)
	}
	p.runs = append(p.runs, run{plain: plain})
	for ; at >= 0; text, at = p.firstPlaceholder(plain) {
		left := strings.TrimRight(plain[:at], " ")
		p.addFixed(t.plainIDs(left))
		p.slots, p.fixed = append(p.slots, slot{text, plain[len(left):at]}), append(p.fixed, nil)
		plain = plain[at+len(p.placeholders[text]):]
	}
	p.addFixed(t.plainIDs(plain))
	return true
}

func (p *Template) firstPlaceholder(plain string) (text, at int) {
	at = -1
	for i, name := range p.placeholders {
		if found := strings.Index(plain, name); found >= 0 && (at < 0 || found < at) {
			text, at = i, found
		}
	}
	return text, at
}

func (t *Tokenizer) plainIDs(text string) []int32 { return slices.Collect(t.pieces(text, &t.ordinary)) }

// Len is the number of ids that the template takes, with [CLS] and [SEP].
func (p *Template) Len() int { return len(slices.Concat(p.fixed...)) }

// Opening is the ids before the first text, which the caller must not change.
func (p *Template) Opening() []int32 { return p.fixed[0] }

// Mask is the id of the mask, which Fill's ids hold once unless the model is causal.
func (p *Template) Mask() int32 { return p.mask }

// Fill returns the ids of the template around a text or a pair: at most limit, which must exceed Len.
// Only texts are ever cut, and a special token in them is read as plain characters.
func (p *Template) Fill(text string, limit int) (ids []int32, truncated bool) {
	t, texts := p.tokenizer, p.texts(text)
	for _, r := range p.runs {
		var more []int32
		more, truncated = t.cut(t.pieces(Substitute(r.plain, p.placeholders, texts), &t.ordinary), limit-len(ids))
		ids = slices.Concat(ids, r.ids, more)
		if truncated = truncated || len(ids) > limit; truncated {
			return p.fillCut(texts, limit), true
		}
	}
	return ids, false
}

func (p *Template) texts(text string) []string {
	return append(strings.SplitN(text, PairSeparator, len(p.placeholders)), "")
}

func (p *Template) fillCut(texts []string, limit int) []int32 {
	t := p.tokenizer
	var pieces []iter.Seq[int32]
	for _, s := range p.slots {
		pieces = append(pieces, t.pieces(s.spaces+texts[s.text], &t.ordinary))
	}
	cut, _ := t.cutAll(pieces, limit-p.Len())
	ids := p.fixed[0]
	for i := range cut {
		ids = slices.Concat(ids, cut[i], p.fixed[i+1])
	}
	return ids
}

// Substitute replaces each placeholder by its text, and looks for none in the texts.
func Substitute(template string, placeholders, texts []string) string {
	var pairs []string
	for i, name := range placeholders {
		pairs = append(pairs, name, texts[i])
	}
	return strings.NewReplacer(pairs...).Replace(template)
}

// Quote returns text as words for a template: at most limit tokens, with a space inside any placeholder or special token.
func (t *Tokenizer) Quote(text string, placeholders []string, limit int) string {
	const mostBytesPerToken = 32
	text = strings.ToValidUTF8(text[:min(len(text), mostBytesPerToken*limit)], "")
	names := append([]string{MaskPlaceholder, TextPlaceholder, "{a}", "{b}"}, placeholders...)
	for _, token := range t.all.literal {
		if token.Special {
			names = append(names, token.Content)
		}
	}
	for _, name := range names {
		letters := []rune(name)
		text = strings.ReplaceAll(text, name, string(letters[:1])+" "+string(letters[1:]))
	}
	for len(t.plainIDs(text)) > limit {
		end := strings.LastIndexFunc(text, unicode.IsSpace)
		if end < len(text)/2 {
			end = len(text) * 9 / 10
		}
		text = strings.ToValidUTF8(text[:end], "")
	}
	return text
}

// WordIDs returns the tokens of a word where the mask stands.
func (p *Template) WordIDs(word string) ([]int32, error) {
	t := p.tokenizer
	ids := t.plainIDs(p.wordPrefix + word)
	if unknown, err := t.id(t.options.Unknown); len(ids) == 0 || err == nil && slices.Contains(ids, unknown) {
		return nil, fmt.Errorf("the word %q is not in the model's vocabulary", word)
	}
	return ids, nil
}
