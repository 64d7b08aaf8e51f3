package table

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// Decimal is the mark between a number's whole part and its fraction.
type Decimal byte

// The zero Decimal means that the mark is not known.
const (
	Point Decimal = '.'
	Comma Decimal = ','
)

const currencySigns = "$€£¥₹"

var (
	typography = strings.NewReplacer("\u2212", "-", "\u2013", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "\u2019", "'")
	spelled    = map[Decimal]*regexp.Regexp{Point: numberPattern(`\.`, `, '`), Comma: numberPattern(`,`, `. '`)}
)

// numberPattern captures the whole part (plain, or grouped by thousands or lakhs), fraction and exponent.
func numberPattern(mark, groupers string) *regexp.Regexp {
	group := "[" + groupers + "]"
	return regexp.MustCompile(`^(\d*|[1-9]\d{0,2}(?:` + group + `\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:` + mark + `(\d*))?(?:[eEdD]([-+]?\d+))?$`)
}

// ParseNumber reads a finite number as people and spreadsheets write it: with the given decimal
// mark, and perhaps thousands separators, a typographic or trailing minus, accountants' brackets, a currency
// sign or a percent sign (5% is 0.05).
func ParseNumber(cell string, mark Decimal) (float64, bool) {
	cell = strings.TrimSpace(cell)
	if mark != Comma {
		mark = Point
	}
	if cell == "" {
		return 0, false
	}
	if isPlain(cell, mark) && !strings.HasSuffix(cell, "-") {
		if mark == Comma {
			cell = strings.Replace(cell, ",", ".", 1)
		}
		return parseFinite(cell)
	}
	if len(cell) > 400 || !strings.ContainsFunc(cell, unicode.IsDigit) {
		return 0, false
	}
	cell = typography.Replace(width.Narrow.String(cell))
	if strings.HasPrefix(cell, "(") && strings.HasSuffix(cell, ")") {
		cell = "-" + cell[1:len(cell)-1]
	} else if unsigned, ok := strings.CutSuffix(cell, "-"); ok {
		cell = "-" + unsigned
	}
	cell, percent := strings.CutSuffix(cell, "%")
	cell = strings.Trim(cell, currencySigns+" ")
	sign := ""
	if strings.HasPrefix(cell, "-") || strings.HasPrefix(cell, "+") {
		sign, cell = cell[:1], strings.TrimLeft(cell[1:], currencySigns+" ")
	}
	parts := spelled[mark].FindStringSubmatch(cell)
	if parts == nil || parts[1]+parts[2] == "" || (mark == Comma && strings.Contains(parts[1], ",")) {
		return 0, false
	}
	exponent, err := strconv.Atoi(parts[3])
	if err != nil && parts[3] != "" {
		return 0, false
	}
	if percent {
		exponent -= 2
	}
	whole := strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, parts[1])
	return parseFinite(fmt.Sprintf("%s0%s.%se%d", sign, whole, parts[2], exponent))
}

// isPlain finds the common case, which needs no regular expression.
func isPlain(cell string, mark Decimal) bool {
	for i := range len(cell) {
		if c := cell[i]; (c < '0' || c > '9') && c != byte(mark) && c != '-' && c != '+' && c != 'e' && c != 'E' {
			return false
		}
	}
	return true
}

func parseFinite(s string) (float64, bool) {
	value, err := strconv.ParseFloat(s, 64)
	return value, err == nil && !math.IsInf(value, 0)
}

// IsNumber reports whether the cell is a number under either decimal mark.
func IsNumber(cell string) bool {
	if _, ok := ParseNumber(cell, Point); ok {
		return true
	}
	_, ok := ParseNumber(cell, Comma)
	return ok
}

// MarkOf returns the decimal mark that the cell proves: Comma for "0,5" and "1.234,5", Point for
// "0.5" and "1,234,567". It returns zero for "12", for text, and for "1,234", which reads both ways.
func MarkOf(cell string) Decimal {
	if !strings.ContainsAny(cell, ".,") {
		return 0
	}
	// Most cells are like "0.5" or "12.25", with a point that cannot be a thousands separator.
	if at := strings.IndexByte(cell, '.'); isPlain(cell, Point) && len(cell)-at != 4 && !strings.ContainsAny(cell, "eE") {
		if _, ok := parseFinite(cell); ok {
			return Point
		}
	}
	_, point := ParseNumber(cell, Point)
	_, comma := ParseNumber(cell, Comma)
	switch {
	case point && !comma:
		return Point
	case comma && !point:
		return Comma
	}
	return 0
}

// IsMissing reports whether the cell is empty or one of the usual words for "no value".
func IsMissing(cell string) bool {
	if len(cell) > len("#VALUE!") {
		return false
	}
	switch strings.ToLower(cell) {
	case "", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "<na>", `\n`, "?", ".", "-", "--", "–", "—",
		"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!":
		return true
	}
	return false
}
