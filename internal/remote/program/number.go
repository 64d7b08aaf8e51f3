package program

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	errNotNumber    = errors.New("not a number")
	errDecimalComma = errors.New("not one number (a decimal mark must be a point)")

	// R's print, NumPy's repr of a scalar, and a list of one.
	wrapped = regexp.MustCompile(`^(?:\[1\]\s+(\S+)|np\.float(?:16|32|64)\((\S+)\)|\[+\s*([^\s\[\]]+)\s*\]+)$`)
	// Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
	fortran = regexp.MustCompile(`^([+-]?(?:\d+\.?\d*|\.\d+))[dDqQ]([+-]?\d+)$|^([+-]?\d*\.\d+)([+-]\d{3})$`)
	// As C libraries, R, Python, JSON writers and a Fortran field that is too narrow have it.
	undefined = regexp.MustCompile(`(?i)^(?:[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan|inf)0*)|na|none|null|\*+)$`)
	// R starts each line of a vector with the index of its first number.
	rowIndex, laterIndex = regexp.MustCompile(`^\[\d+\]\s`), regexp.MustCompile(`^\[(?:[2-9]|\d\d+)\]\s`)
	// Lists such as "1,5 2,25" and "1,5; 3".
	decimalCommas = regexp.MustCompile(`(?:\d,\d[\deE+-]*[\s;]+[-+\d]|\d[\s;]+[-+]?\d+,\d)`)
	emptyField    = regexp.MustCompile(`(?:^|[,;])\s*[,;]`)

	typography = strings.NewReplacer("\ufeff", "", "\u2212", "-", "\x00", "")
)

// ParseNumber reads one number as programs print it. The many spellings of "no value" give NaN.
func ParseNumber(text string) (float64, error) {
	if value, err := strconv.ParseFloat(text, 64); err == nil {
		return value, nil
	}
	text = strings.TrimSpace(typography.Replace(text))
	if match := wrapped.FindStringSubmatch(text); match != nil {
		text = match[1] + match[2] + match[3]
	}
	if match := fortran.FindStringSubmatch(text); match != nil {
		text = match[1] + match[3] + "e" + match[2] + match[4]
	}
	value, err := strconv.ParseFloat(text, 64)
	switch {
	case err == nil || errors.Is(err, strconv.ErrRange):
		return value, nil
	case undefined.MatchString(text):
		return math.NaN(), nil
	}
	if _, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64); err == nil {
		return 0, errDecimalComma
	}
	return 0, errNotNumber
}

// ParseNumbers reads a line of numbers separated by spaces, commas or semicolons, in brackets or not.
func ParseNumbers(line string) ([]float64, error) {
	line = line[len(rowIndex.FindString(line)):]
	if inner, isTuple := strings.CutPrefix(strings.TrimPrefix(strings.TrimPrefix(line, "array"), "tensor"), "("); isTuple && strings.Contains(inner, ",") {
		line = strings.TrimSuffix(inner, ")")
	}
	if !strings.Contains(line, ".") && decimalCommas.MatchString(line) {
		return nil, errors.New("a decimal mark must be a point")
	}
	if strings.ContainsAny(line, ",;") && emptyField.MatchString(line) {
		return nil, errors.New("a number is missing between two separators")
	}
	fields := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(" \t\r\n,;[]", r) })
	if len(fields) == 0 {
		return nil, errors.New("no numbers")
	}
	if slices.Contains(fields, "...") {
		return nil, errors.New(`"..." stands for numbers that were left out; in Python, print(*values) prints them all`)
	}
	values := make([]float64, len(fields))
	for i, field := range fields {
		var err error
		if values[i], err = ParseNumber(field); err != nil {
			return nil, fmt.Errorf("%s is %w", quote(field), err)
		}
	}
	return values, nil
}

// FormatLine writes values as one line, each with just the digits that give its bits back.
func FormatLine[Float float32 | float64](values []Float) []byte {
	line := make([]byte, 0, 24*len(values)+1)
	for i, value := range values {
		if i > 0 {
			line = append(line, ' ')
		}
		line = appendNumber(line, float64(value))
	}
	return append(line, '\n')
}

// appendNumber writes a whole number without an exponent, so that a program can read it as an integer.
func appendNumber(text []byte, value float64) []byte {
	if value == math.Trunc(value) && math.Abs(value) < 1e15 {
		return strconv.AppendFloat(text, value, 'f', -1, 64)
	}
	return strconv.AppendFloat(text, value, 'g', -1, 64)
}
