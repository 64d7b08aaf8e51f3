package minimize

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/job"
)

// chooseSigmas returns the column of the errors for each series, or nil.
func (s sheet) chooseSigmas(named string, series [][]int) (sigmas []int, err error) {
	if strings.EqualFold(named, "none") {
		return nil, nil
	}
	if named != "" {
		if sigmas, err = s.Columns(named); err != nil {
			return nil, job.Usagef("--sigma-column: %w; none fits without errors", err)
		}
		if len(sigmas) != 1 && len(sigmas) != len(series) {
			return nil, job.Usagef("--sigma-column names %d columns for %d of measurements", len(sigmas), len(series))
		}
		return slices.Repeat(sigmas, len(series)/len(sigmas)), nil
	}
	for r := standardError; r <= weights; r++ {
		var columns []int
		for column, own := range s.roles {
			if own == r && !slices.Contains(slices.Concat(series...), column) && s.KindOf(column) != table.Blank {
				columns = append(columns, column)
			}
		}
		if len(columns) == 0 {
			continue
		}
		if len(columns) == 1 && len(series) == 1 {
			return columns, nil
		}
		for _, values := range series {
			own := slices.IndexFunc(columns, func(column int) bool { return isErrorOf(s.Name(column), s.Name(values[0])) })
			if own < 0 {
				return nil, fmt.Errorf("it is not clear which of %s holds the errors of %s: name it with --sigma-column", s.list(columns), s.list(values))
			}
			sigmas = append(sigmas, columns[own])
		}
		break
	}
	return sigmas, nil
}

// readSigma turns a column into standard errors. It says how, and which other column it used, or −1.
func (s sheet) readSigma(o *observed, column, value int) (how string, also int, err error) {
	if o.sigma, err = s.complete(column); err != nil {
		return "", -1, err
	}
	heading := strings.ToLower(s.Name(column))
	r, inPercent := s.roles[column], func(column int) bool { return strings.Contains(s.Name(column), "%") }
	if strings.HasPrefix(heading, "rel") {
		r = relativeError
	}
	o.weighted = r == weights || r == amount && strings.HasPrefix(heading, "w")
	for i, row := range s.Rows {
		// An error in per cent is a share of its value, unless that is in per cent too.
		marked, valueMarked := strings.HasSuffix(row.Cells[column], "%"), strings.HasSuffix(row.Cells[value], "%")
		isShare := r == relativeError || (marked || inPercent(column)) && !valueMarked && !inPercent(value)
		switch {
		case o.sigma[i] <= 0:
			return "", -1, fmt.Errorf("line %d: %s must be positive, not %v", row.Line, s.Name(column), o.sigma[i])
		case o.weighted:
			o.sigma[i], how = 1/math.Sqrt(o.sigma[i]), " as weights, 1/σ²"
		case r == variance:
			o.sigma[i], how = math.Sqrt(o.sigma[i]), " as variances"
		case isShare && o.values[i] == 0:
			return "", -1, fmt.Errorf("line %d: a percentage of 0 is no error; give the error in the value's units", row.Line)
		case isShare && !marked && inPercent(column):
			o.sigma[i], how = o.sigma[i]/100*math.Abs(o.values[i]), " as percentages of each value"
		case isShare:
			o.sigma[i], how = o.sigma[i]*math.Abs(o.values[i]), " as shares of each value"
		case marked && !valueMarked:
			o.sigma[i] *= 100
		}
	}
	sizes := s.with(sampleSize)
	if r != deviation || s.roles[value] != mean || len(sizes) != 1 {
		return how, -1, nil
	}
	counts, err := s.complete(sizes[0])
	for i, count := range counts {
		o.sigma[i] /= math.Sqrt(max(count, 1))
	}
	return how + ", over the root of " + s.Describe(sizes[0]), sizes[0], err
}
