package minimize

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/bfml/bfml/internal/format/table"
)

// role is what a heading says of its column in a table of measurements. Up to neverMeasured, the earlier
// a role stands, the likelier its column is to hold the measurements.
type role int

const (
	measured role = iota
	mean
	unknown
	// These may be measured, or may describe a measurement.
	amount
	condition

	neverMeasured
	axis
	sampleSize

	// These say how well a value is known, the most direct first.
	standardError
	deviation
	relativeError
	variance
	weights
)

const experimentHeading = "experiment"

// roleWords are folded headings. Those of errors also count as one word of a heading, as in y_err.
var roleWords = map[role][]string{
	measured:  {"observed", "measured", "value", "measurement", "observation", "y", "obs", "yobs", "messwert", "wert", "valeur", "valor"},
	mean:      {"mean", "average", "avg", "mittelwert", "mittel", "moyenne", "media"},
	amount:    {"count", "counts", "weight", "w", "wt", "gewicht", "size", "number", "total", "sum"},
	condition: {"conc", "concentration", "konzentration", "temp", "temperature", "temperatur", "ph", "depth", "position", "angle", "age"},
	neverMeasured: {
		"min", "max", "minimum", "maximum", "lower", "upper", "low", "high", "ci", "ci95", "95%ci", "cilow", "cihigh", "cilower", "ciupper",
		"xerr", "dx", "xerror", "terr", "dt", "subject", "sample", "replicate", "rep", "run", "trial", experimentHeading, "batch", "group", "flag", "p", "pvalue",
	},
	axis: {
		"time", "times", "t", "x", "zeit", "temps", "tiempo", "timestamp", "date", "year", "month", "week", "day", "days", "hour", "hours",
		"minute", "minutes", "second", "seconds", "step", "cycle", "dose", "dosis", "wavelength", "frequency", "freq",
	},
	sampleSize: {"n", "nobs", "num", "anzahl", "samples", "nsamples", "samplesize", "replicates", "nreplicates", "reps", "nreps", "repeats"},
	standardError: {
		"sigma", "σ", "sem", "se", "stderr", "stderror", "standarderror", "uncertainty", "unc", "error", "errors", "err", "yerr", "dy", "δy", "±", "+/",
		"fehler", "messfehler", "standardfehler", "unsicherheit", "erreur", "incertitude", "errore", "incertidumbre",
	},
	deviation:     {"std", "stddev", "stdev", "sd", "standarddeviation", "stabw", "standardabweichung", "écarttype", "ecarttype"},
	relativeError: {"cv", "rsd", "relerr", "relerror", "relativeerror", "relativeuncertainty"},
	variance:      {"variance", "var", "varianz"},
	weights:       {"weights", "gewichte", "weighting"},
}

var unitSuffix = regexp.MustCompile(`\s*[(\[].*$|\s+/.*$|\s+in\s.*$`)

// stem is a heading without its unit.
func stem(heading string) string {
	if at := unitSuffix.FindStringIndex(heading); at != nil && at[0] > 0 {
		return heading[:at[0]]
	}
	return heading
}

func roleOf(heading string) role {
	if table.IsIDHeading(heading) {
		return neverMeasured
	}
	whole := strings.Trim(strings.ReplaceAll(table.Fold(stem(heading)), ".", ""), "%")
	words := strings.FieldsFunc(strings.ToLower(stem(heading)), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	// "P" and "T" are quantities, where "p" and "t" are not.
	if short := strings.TrimSpace(stem(heading)); short == "P" || short == "T" {
		return condition
	}
	for r, names := range roleWords {
		if slices.Contains(names, whole) {
			return r
		}
	}
	for _, r := range []role{relativeError, standardError, deviation, mean} {
		if slices.ContainsFunc(words, func(word string) bool { return slices.Contains(roleWords[r], word) }) {
			return r
		}
	}
	if len(words) > 1 && slices.Contains([]string{"time", "t", "zeit", "dose"}, words[0]) {
		return axis
	}
	return unknown
}

// isErrorOf reports whether a heading is the value's, with a word for errors before or after it.
func isErrorOf(heading, value string) bool {
	heading, value = table.Fold(stem(heading)), table.Fold(stem(value))
	rest := strings.TrimPrefix(heading, value)
	if roleOf(rest) < standardError || rest == heading {
		rest = strings.TrimSuffix(heading, value)
	}
	return rest != heading && roleOf(rest) >= standardError
}

var repeatMark = regexp.MustCompile(`(?i)(?:[\s_.#-]*\d+|[\s_.-]+(?:[a-h]|i{1,3}|iv))$`)

// areRepeats reports whether headings differ only in a count at their end, as run1 and run2 do.
func areRepeats(headings []string) bool {
	common := func(heading string) string {
		name := stem(heading)
		return table.Fold(repeatMark.ReplaceAllString(name, "") + heading[len(name):])
	}
	return !slices.ContainsFunc(headings, func(heading string) bool { return common(heading) != common(headings[0]) })
}
