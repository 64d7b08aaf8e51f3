package tokenizer

import (
	"cmp"
	"maps"
	"slices"
	"unicode/utf8"
)

// specialTokens open every learned vocabulary.
var specialTokens = []string{"[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]"}

const (
	// One piece in suffixShare is an ending such as ##ing.
	suffixShare     = 20
	maxSuffixLength = 6
	minStemLength   = 3
)

// Learn returns an uncased vocabulary of about size pieces for texts: their
// characters, their most frequent words, and the endings that most often turn
// one of those words into a rarer one.
func Learn(texts []string, size int) []string {
	options := Uncased()
	wordCounts := map[string]int{}
	for _, text := range texts {
		for word := range options.words(text) {
			wordCounts[word]++
		}
	}
	characterCounts := map[string]int{}
	for word, count := range wordCounts {
		for _, r := range word {
			characterCounts[string(r)] += count
		}
	}

	pieces := slices.Clone(specialTokens)
	known := map[string]bool{}
	add := func(prefix string, candidates []string, limit int) {
		for _, candidate := range candidates {
			if piece := prefix + candidate; len(pieces) < limit && !known[piece] {
				known[piece] = true
				pieces = append(pieces, piece)
			}
		}
	}
	characters := byFrequency(characterCounts)
	add("", characters, size/4)
	add(options.Continuation, characters, size/2)
	add("", byFrequency(wordCounts), size-size/suffixShare)

	suffixCounts := map[string]int{}
	for word, count := range wordCounts {
		if known[word] {
			continue
		}
		for cut := len(word) - 1; cut >= max(minStemLength, len(word)-maxSuffixLength); cut-- {
			if utf8.RuneStart(word[cut]) && known[word[:cut]] {
				suffixCounts[word[cut:]] += count
				break
			}
		}
	}
	add(options.Continuation, byFrequency(suffixCounts), size)
	return pieces
}

// byFrequency lists what was seen at least twice, most frequent first.
func byFrequency(counts map[string]int) []string {
	keys := slices.DeleteFunc(slices.Collect(maps.Keys(counts)), func(key string) bool { return counts[key] < 2 })
	slices.SortFunc(keys, func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b)) })
	return keys
}
