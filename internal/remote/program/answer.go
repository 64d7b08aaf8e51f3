package program

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

const manyHint = "say what they are with --combine, --observed, --constraints or --equalities"

// reader finds one answer in the non-empty lines that a program prints.
type reader[Answer any] interface {
	// take reports whether a persistent program has now said all that it will.
	take(line string) (complete bool)
	// answer also returns a remark for the user where the output could be read in another way.
	answer() (answer Answer, remark string, err error)
}

// lastLineReader takes the last line for the answer.
type lastLineReader[Answer any] struct {
	parse func(line string) (Answer, error)
	last  string
}

func (r *lastLineReader[Answer]) take(line string) bool {
	r.last = line
	return true
}

func (r *lastLineReader[Answer]) answer() (Answer, string, error) {
	answer, err := r.parse(r.last)
	return answer, "", lineError(r.last, err)
}

func lineError(line string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("its last line is %s: %w", quote(line), err)
}

// listReader reads the numbers that end a program's output: on one line, in a column, or wrapped.
type listReader struct {
	many  bool
	count int
	last  string
	// block is the latest lines, which may belong to the list.
	block      []string
	blockBytes int
}

func (r *listReader) take(line string) bool {
	r.last = line
	// A list's opening bracket marks where it starts. Past the limit the lines are a log.
	opens := strings.HasPrefix(line, "[") && !laterIndex.MatchString(line) && !strings.Contains(line, "]")
	if opens || r.blockBytes > 2*maxLineBytes {
		r.block, r.blockBytes = r.block[:0], 0
	}
	r.block, r.blockBytes = append(r.block, line), r.blockBytes+len(line)
	return true
}

func (r *listReader) answer() ([]float64, string, error) {
	if !r.many {
		return r.single()
	}
	last, err := ParseNumbers(r.last)
	if err != nil && r.last != "]" {
		return nil, "", lineError(r.last, err)
	}
	if len(last) == r.count && r.count > 1 {
		return last, "", nil
	}
	rows := r.numericRows()
	all := slices.Concat(rows...)
	switch {
	case len(all) == 0:
		return nil, "", lineError(r.last, errNotNumber)
	case len(all) > MaxOutputs:
		return nil, "", fmt.Errorf("printed %d numbers, more than the limit of %d", len(all), MaxOutputs)
	case len(rows) == 1 || len(all) == r.count || r.bracketed(len(rows)):
		return all, "", nil
	case isWrapped(rows):
		return all, fmt.Sprintf("the answer is taken to be the %d numbers on the program's last %d lines", len(all), len(rows)), nil
	}
	return last, fmt.Sprintf("the answer is taken to be the program's last line, without the %d numbers above it", len(all)-len(last)), nil
}

func (r *listReader) single() ([]float64, string, error) {
	value, err := ParseNumber(r.last)
	if err != nil {
		if numbers, listErr := ParseNumbers(r.last); listErr == nil && len(numbers) > 1 {
			if errors.Is(err, errDecimalComma) {
				err = fmt.Errorf("%w; if they are two, %s", err, manyHint)
			} else {
				err = fmt.Errorf("%d numbers where one is expected; %s", len(numbers), manyHint)
			}
		}
		return nil, "", lineError(r.last, err)
	}
	if above := len(r.block) - 2; above >= 0 {
		if _, err := ParseNumber(r.block[above]); err == nil {
			return []float64{value}, "the program ends with several lines of numbers, and only the last is used; if all are results, " + manyHint, nil
		}
	}
	return []float64{value}, "", nil
}

// numericRows parses the lines at the end of the block that hold only numbers.
func (r *listReader) numericRows() [][]float64 {
	var rows [][]float64
	for i, line := range slices.Backward(r.block) {
		row, err := ParseNumbers(line)
		if err != nil && (line != "[" || i > 0) && (line != "]" || rows != nil) {
			break
		}
		if rows = append(rows, row); strings.HasPrefix(line, "[1] ") {
			break
		}
	}
	slices.Reverse(rows)
	return rows
}

// bracketed reports whether the last lines are one list as NumPy, JSON or R prints it.
func (r *listReader) bracketed(lines int) bool {
	text := strings.Join(r.block[len(r.block)-lines:], " ")
	return laterIndex.MatchString(r.last) || strings.HasPrefix(text, "[[") || strings.Count(text, "[") == 1 && text[0] == '[' && strings.HasSuffix(text, "]")
}

// isWrapped reports whether rows have one length, but for a shorter last one.
func isWrapped(rows [][]float64) bool {
	width := len(rows[0])
	return len(rows[len(rows)-1]) <= width && !slices.ContainsFunc(rows[:len(rows)-1], func(row []float64) bool { return len(row) != width })
}

// namedReader reads values from lines such as "NAME = 1.5e-2". Of several, the last one counts.
type namedReader struct {
	names []string
	many  bool
	// byLowerCase finds names in any case, since simulators such as SPICE change it.
	byLowerCase map[string][]int
	longest     int
	found       []namedValue
	missing     int
	last        string
}

type namedValue struct {
	text string
	// rank is higher for a name that starts its line, and for one in the same case. Zero is not found.
	rank int
}

func newNamedReader(names []string, many bool) *namedReader {
	r := &namedReader{names: names, many: many, byLowerCase: map[string][]int{}, found: make([]namedValue, len(names)), missing: len(names)}
	for i, name := range names {
		lower := strings.ToLower(name)
		r.byLowerCase[lower], r.longest = append(r.byLowerCase[lower], i), max(r.longest, len(name))
	}
	return r
}

func (r *namedReader) take(line string) bool {
	r.last = line
	for at := range len(line) {
		if line[at] == '=' || line[at] == ':' {
			r.match(strings.TrimRight(line[:at], " \t\"'"), strings.TrimLeft(line[at+1:], " \t"))
		}
	}
	return r.missing == 0 || r.gaveUp()
}

// gaveUp reports whether the last line says that there is no value.
func (r *namedReader) gaveUp() bool { return strings.EqualFold(r.last, "nan") }

// match records text for each name that ends the words before it.
func (r *namedReader) match(before, text string) {
	for start := max(len(before)-r.longest, 0); start < len(before); start++ {
		if start > 0 && !strings.ContainsRune(" \t,;{\"'", rune(before[start-1])) {
			continue
		}
		for _, i := range r.byLowerCase[strings.ToLower(before[start:])] {
			rank := 1
			if start == 0 {
				rank += 2
			}
			if before[start:] == r.names[i] {
				rank++
			}
			if r.found[i].rank == 0 {
				r.missing--
			}
			if rank >= r.found[i].rank {
				r.found[i] = namedValue{text, rank}
			}
		}
	}
}

// firstWord keeps a comma before a digit, so that a decimal comma or a complex number is refused whole.
var firstWord = regexp.MustCompile(`^(?:[^\s,;}]|,[-+\d])*`)

func (r *namedReader) answer() ([]float64, string, error) {
	if r.gaveUp() {
		return []float64{math.NaN()}, "", nil
	}
	var values []float64
	for i, found := range r.found {
		if found.rank == 0 {
			return nil, "", fmt.Errorf("printed no line such as %q; its last line is %s", r.names[i]+" = 1.5", quote(r.last))
		}
		word := firstWord.FindString(found.text)
		if list, err := ParseNumbers(found.text); err == nil && r.many && (word != found.text || word[0] == '[') {
			values = append(values, list...)
			continue
		}
		value, err := ParseNumber(word)
		if err != nil {
			return nil, "", fmt.Errorf("printed %s for %s: %w", quote(found.text), r.names[i], err)
		}
		values = append(values, value)
	}
	return values, "", nil
}
