package tokenizer

import (
	"cmp"
	"container/heap"
	"encoding/json"
	"fmt"
	"strings"
	"unicode"

	"github.com/sugarme/tokenizer/model"
	"golang.org/x/text/unicode/norm"
)

// A merge is two pieces that join. tokenizer.json writes it as a list, or as one string with a space.
type merge [2]string

func parseMerge(line string) merge {
	left, right, _ := strings.Cut(line, " ")
	return merge{left, right}
}

func (m *merge) UnmarshalJSON(data []byte) error {
	if len(data) == 0 || data[0] != '"' {
		return json.Unmarshal(data, (*[2]string)(m))
	}
	var line string
	err := json.Unmarshal(data, &line)
	*m = parseMerge(line)
	return err
}

// bytePairs is GPT-2's byte-level BPE: a word starts as its bytes, and neighbours join in the order of the merges.
type bytePairs struct {
	byteRules
	vocabulary model.Vocab
	letters    [256]rune
	bytes      [256]int32
	joins      map[[2]int32]join
}

// byteRules say how a text becomes words.
type byteRules struct {
	composed    bool         // the text is put in Unicode's form NFC
	cutters     []wordCutter // each cuts the words of the one before
	prefixSpace bool         // is put before each of their words
	lastCutter  wordCutter   // may be nil
	wholeWords  bool         // a word of the vocabulary is taken without merging
}

type join struct{ rank, id int32 }

func newBytePairs(vocabulary model.Vocab, merges []merge, rules byteRules) (*bytePairs, error) {
	b := &bytePairs{byteRules: rules, vocabulary: vocabulary, joins: make(map[[2]int32]join, len(merges))}
	// The vocabulary spells a byte as its Latin-1 character, or, if that is invisible, as the next one from U+0100.
	spare := rune(0x100)
	for value := range rune(len(b.bytes)) {
		letter := value
		if value == ' ' || !unicode.IsPrint(value) {
			letter, spare = spare, spare+1
		}
		id, ok := vocabulary[string(letter)]
		if !ok {
			id = absent
		}
		b.letters[value], b.bytes[value] = letter, int32(id)
	}
	for rank, m := range merges {
		left, hasLeft := vocabulary[m[0]]
		right, hasRight := vocabulary[m[1]]
		joined, hasJoined := vocabulary[m[0]+m[1]]
		if !hasLeft || !hasRight || !hasJoined {
			return nil, fmt.Errorf("merge %d joins %q and %q, which do not fit the vocabulary", rank+1, m[0], m[1])
		}
		b.joins[[2]int32{int32(left), int32(right)}] = join{int32(rank), int32(joined)}
	}
	return b, nil
}

// absent is the id of a byte that the vocabulary lacks, which is dropped, and of a piece that has joined its neighbour.
const absent = -1

func (b *bytePairs) split(text string, yield func(int32) bool) bool {
	if b.composed {
		text = norm.NFC.String(text)
	}
	return eachWord(text, b.cutters, func(part string) bool {
		if b.prefixSpace && part[0] != ' ' {
			part = " " + part
		}
		if b.lastCutter == nil {
			return b.splitWord(part, yield)
		}
		return eachWord(part, []wordCutter{b.lastCutter}, func(word string) bool { return b.splitWord(word, yield) })
	})
}

func eachWord(text string, cutters []wordCutter, yield func(string) bool) bool {
	if len(cutters) == 0 {
		return text == "" || yield(text)
	}
	for text != "" {
		n := cutters[0](text)
		if !eachWord(text[:n], cutters[1:], yield) {
			return false
		}
		text = text[n:]
	}
	return true
}

func (b *bytePairs) splitWord(word string, yield func(int32) bool) bool {
	if b.wholeWords {
		spelled := make([]rune, len(word))
		for i := range spelled {
			spelled[i] = b.letters[word[i]]
		}
		if id, ok := b.vocabulary[string(spelled)]; ok {
			return yield(int32(id))
		}
	}
	for _, p := range b.joined(word) {
		if p.id != absent && !yield(p.id) {
			return false
		}
	}
	return true
}

// A piece is a link in the list that a word's bytes start as.
type piece struct {
	id             int32
	previous, next int
}

// joined applies the merges to a word. A heap keeps a very long word from taking quadratic time.
func (b *bytePairs) joined(word string) []piece {
	pieces := make([]piece, 0, len(word))
	for _, value := range []byte(word) {
		if id := b.bytes[value]; id != absent {
			pieces = append(pieces, piece{id, len(pieces) - 1, len(pieces) + 1})
		}
	}
	joinAt := func(at int) (join, bool) {
		if at < 0 || pieces[at].next == len(pieces) {
			return join{}, false
		}
		j, ok := b.joins[[2]int32{pieces[at].id, pieces[pieces[at].next].id}]
		return j, ok
	}
	var queue joinQueue
	offer := func(at int) {
		if j, ok := joinAt(at); ok {
			heap.Push(&queue, placedJoin{j, at})
		}
	}
	for at := range pieces {
		offer(at)
	}
	for len(queue) > 0 {
		first := queue[0]
		heap.Pop(&queue)
		if current, ok := joinAt(first.at); !ok || current != first.join {
			continue
		}
		left := &pieces[first.at]
		right := &pieces[left.next]
		left.id, left.next, right.id = first.id, right.next, absent
		if left.next < len(pieces) {
			pieces[left.next].previous = first.at
		}
		offer(left.previous)
		offer(first.at)
	}
	return pieces
}

type placedJoin struct {
	join
	at int
}

// A joinQueue is a heap with the earliest merge, and then the leftmost place, on top.
type joinQueue []placedJoin

func (q *joinQueue) Len() int      { return len(*q) }
func (q *joinQueue) Swap(i, j int) { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *joinQueue) Less(i, j int) bool {
	a, b := (*q)[i], (*q)[j]
	return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.at, b.at)) < 0
}

func (q *joinQueue) Push(x any) {
	if j, ok := x.(placedJoin); ok {
		*q = append(*q, j)
	}
}

// Pop drops the last entry. Callers read the top beforehand.
func (q *joinQueue) Pop() any {
	*q = (*q)[:len(*q)-1]
	return nil
}
