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

// numberReader takes the last line for one number.
type numberReader struct{ above, last string }

func (r *numberReader) take(line string) bool {
	r.above, r.last = r.last, line
	return true
}

func (r *numberReader) answer() ([]float64, string, error) {
	value, err := ParseNumber(r.last)
	if err != nil {
		if numbers, _ := ParseNumbers(r.last); len(numbers) > 1 && errors.Is(err, errDecimalComma) {
			err = fmt.Errorf("%w; if they are two, %s", err, manyHint)
		} else if len(numbers) > 1 {
			err = fmt.Errorf("%d numbers where one is expected; %s", len(numbers), manyHint)
		}
		return nil, "", lineError(r.last, err)
	}
	if _, err := ParseNumber(r.above); err == nil {
		return []float64{value}, "the program ends with several lines of numbers, and only the last is used; if all are results, " + manyHint, nil
	}
	return []float64{value}, "", nil
}

// listReader reads the numbers that end a program's output: on one line, in a column, or wrapped.
type listReader struct {
	// count is how many are expected, or zero.
	count int
	err   error // of the last line
	// rows are the latest lines of numbers, and total is how many those hold.
	rows  [][]float64
	total int
	// depth counts the open brackets. Marked says that brackets or R's indices make the rows one list.
	depth  int
	marked bool
}

func (r *listReader) take(line string) bool {
	row, err := ParseNumbers(line)
	if strings.Trim(line, "[],") == "" && (r.depth > 0 || line[0] == '[') {
		err = nil
	}
	continues, opened := r.depth > 0 || laterIndex.MatchString(line), strings.Count(line, "[")-strings.Count(line, "]")
	// Past the limit, the lines so far were a log.
	if starts := opened > 0 || rowIndex.MatchString(line); err != nil || !continues && (starts || r.marked) || r.total > 4*MaxOutputs {
		r.rows, r.total, r.depth = nil, 0, 0
	}
	if r.err = lineError(line, err); err == nil {
		r.rows, r.total = append(r.rows, row), r.total+len(row)
		r.depth, r.marked = max(r.depth+opened, 0), continues || opened > 0
	}
	return r.depth == 0
}

func (r *listReader) answer() (numbers []float64, remark string, err error) {
	if r.err != nil {
		return nil, "", r.err
	}
	switch numbers = r.rows[len(r.rows)-1]; {
	case r.total == 0:
		return nil, "", errors.New("printed an empty list")
	case len(r.rows) == 1 || len(numbers) == r.count && r.count > 1:
	case r.total == r.count || r.marked:
		numbers = slices.Concat(r.rows...)
	case isWrapped(r.rows):
		numbers, remark = slices.Concat(r.rows...), fmt.Sprintf("the answer is taken to be the %d numbers on the program's last %d lines", r.total, len(r.rows))
	default:
		remark = fmt.Sprintf("the answer is taken to be the program's last line, without the %d numbers above it", r.total-len(numbers))
	}
	if len(numbers) > MaxOutputs {
		return nil, "", fmt.Errorf("printed %d numbers, more than the limit of %d", len(numbers), MaxOutputs)
	}
	return numbers, remark, nil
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
