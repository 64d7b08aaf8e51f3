package program

import (
	"errors"
	"fmt"
	"math"
	"regexp"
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

// ParseNumbers reads a line of numbers separated by spaces or commas, in brackets or not.
func ParseNumbers(line string) ([]float64, error) {
	fields := strings.FieldsFunc(strings.TrimPrefix(line, "[1] "), func(r rune) bool { return strings.ContainsRune(" \t\r\n,[]", r) })
	if len(fields) == 0 {
		return nil, errors.New("no numbers")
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
		line = strconv.AppendFloat(line, float64(value), 'g', -1, 64)
	}
	return append(line, '\n')
}
