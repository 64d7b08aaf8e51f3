package datasets

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/bfml/bfml/internal/format/table"
)

// chooseColumns returns the places of the features and the target among the grid's columns.
func (g *grid) chooseColumns(options TableOptions) (features []int, target int, err error) {
	var ignored []int
	if options.Ignore != "" {
		if ignored, err = g.source.Columns(options.Ignore); err != nil {
			return nil, 0, fmt.Errorf("--ignore: %w", err)
		}
	}
	if options.Features != "" {
		if features, err = g.chosenFeatures(options.Features, ignored); err != nil {
			return nil, 0, fmt.Errorf("--features: %w", err)
		}
	}
	others := g.numericPlaces(ignored, options.Features == "")
	if len(others) < 2 {
		return nil, 0, fmt.Errorf("found %s where a regression needs two or more; %s", plural(len(others), "numeric column"), g.firstRow)
	}
	others = slices.DeleteFunc(others, func(place int) bool { return slices.Contains(features, place) })
	if options.Target != "" {
		target, err = g.chosenTarget(options.Target, ignored)
	} else {
		target, err = g.defaultTarget(others)
	}
	if err != nil {
		return nil, 0, err
	}
	isTarget := func(place int) bool { return place == target }
	if options.Features == "" {
		features = g.defaultFeatures(slices.DeleteFunc(others, isTarget))
	}
	if features = slices.DeleteFunc(features, isTarget); len(features) == 0 {
		return nil, 0, fmt.Errorf("no numeric column is left to predict %s from: choose with --features", g.describe(target))
	}
	for _, place := range features {
		if err := g.columns[place].Err; err != nil {
			return nil, 0, fmt.Errorf("%w; --ignore leaves a column out", err)
		}
	}
	return features, target, g.columns[target].Err
}

func (g *grid) describe(place int) string { return g.source.Describe(g.columns[place].Index) }

// placeOf is negative for a column that does not hold numbers.
func (g *grid) placeOf(index int) int {
	place, found := slices.BinarySearchFunc(g.columns, index, func(c table.NumberColumn, index int) int { return c.Index - index })
	if !found || g.columns[place].Numbers < max(g.columns[place].Words, 1) {
		return -1
	}
	return place
}

func (g *grid) leaveOut(index int, why string) {
	g.source.Notes = append(g.source.Notes, fmt.Sprintf("left out %s: %s", g.source.Describe(index), why))
}

// numericPlaces may say why each other column is left out.
func (g *grid) numericPlaces(ignored []int, explain bool) (places []int) {
	for _, c := range g.columns {
		if c.Words > c.Numbers {
			g.words[c.Index] = table.Quote(c.FirstWord)
		}
	}
	for index := range g.source.Width() {
		why := ""
		switch place := g.placeOf(index); {
		case slices.Contains(ignored, index):
		case g.words[index] != "":
			why = "it holds text, such as " + g.words[index]
		case place < 0:
			why = "it is empty"
		case g.columns[place].Words > 0 && table.IsIDHeading(g.source.Name(index)): // such as 17 and 17b
			why = "it holds ids"
		default:
			places = append(places, place)
		}
		if why != "" && explain {
			g.leaveOut(index, why)
		}
	}
	return places
}

func (g *grid) chosenFeatures(list string, ignored []int) (places []int, err error) {
	indexes, err := g.source.Columns(list)
	for _, index := range indexes {
		switch place := g.placeOf(index); {
		case slices.Contains(ignored, index), slices.Contains(places, place):
		case place < 0:
			return nil, fmt.Errorf("%s does not hold numbers", g.source.Describe(index))
		default:
			places = append(places, place)
		}
	}
	return places, err
}

func (g *grid) chosenTarget(wanted string, ignored []int) (int, error) {
	index, err := g.source.Column(wanted)
	switch {
	case err != nil && g.source.Header == nil:
		return 0, fmt.Errorf("%w, or --header if the first row is one", err)
	case err != nil:
		return 0, err
	case slices.Contains(ignored, index):
		return 0, fmt.Errorf("%s cannot be both the target and ignored", g.source.Describe(index))
	case g.placeOf(index) < 0:
		return 0, fmt.Errorf("%s cannot be the target: it does not hold numbers", g.source.Describe(index))
	}
	return g.placeOf(index), nil
}

func (g *grid) defaultTarget(places []int) (int, error) {
	if len(places) == 0 {
		return 0, errors.New("every numeric column is among the --features: name the --target")
	}
	at := len(places) - 1
	isNote := func(c table.NumberColumn) bool {
		return g.source.Header != nil && g.source.Header[c.Index] == "" && 2*c.Numbers < g.rows
	}
	for at > 0 && (g.holdsIDs(places[at]) || isNote(g.columns[places[at]])) {
		at--
	}
	target := g.columns[places[at]]
	if 2*target.Numbers < g.rows {
		return 0, fmt.Errorf("the last numeric column, %s, has a value in only %d of %d rows: name the column to predict with --target",
			table.Quote(g.source.Name(target.Index)), target.Numbers, g.rows)
	}
	if target.Index != g.source.Width()-1 {
		g.source.Notes = append(g.source.Notes, fmt.Sprintf("the target is %s, the last that can be predicted", g.describe(places[at])))
	}
	return places[at], nil
}

func (g *grid) defaultFeatures(places []int) []int {
	// In a table of x and y, x may well count 1, 2, 3.
	onlyOne := len(places) == 1
	return slices.DeleteFunc(places, func(place int) bool {
		c := g.columns[place]
		switch missing := g.rows - c.Numbers - c.Words; {
		case 2*missing > g.rows:
			g.leaveOut(c.Index, fmt.Sprintf("%d of its %d cells are empty", missing, g.rows))
		case g.holdsIDs(place) && (!onlyOne || g.source.Header != nil && table.IsIDHeading(g.source.Header[c.Index])):
			g.leaveOut(c.Index, "it holds ids; --features keeps it")
		case !onlyOne && g.source.Header != nil && g.rows >= fewestCounted && g.countsRows(place) && !quantityHeading.MatchString(g.source.Header[c.Index]):
			g.leaveOut(c.Index, "it counts the rows; --features keeps it")
		default:
			return false
		}
		return true
	})
}

// fewestCounted rows in order are no accident.
const fewestCounted = 5

var (
	// These head ids only where the numbers rise: NO may be a gas, and "number" a count of things.
	serialHeading = regexp.MustCompile(`(?i)^(serial|record|case|sample|run|trial|obs|observation|entry|instant|(\w+[ ._-]+|s|serial)?(no|nr|num|number|n°|№|#)\.?)$`)
	// What goes 1, 2, 3 and is meant as a cause.
	quantityHeading = regexp.MustCompile(`(?i)^[a-hlmo-z]_?\d*$|(^|[^a-z])(time|second|minute|hour|day|week|month|year|age|dose|level|step|cycle)s?($|[^a-z])|[(\[].*[)\]]`)
)

// holdsIDs finds whole numbers under a heading such as "Id", and an unnamed first column that numbers the rows.
func (g *grid) holdsIDs(place int) bool {
	index := g.columns[place].Index
	if !g.all(place, func(v float64) bool { return v == math.Trunc(v) || math.IsNaN(v) }) {
		return false
	}
	if g.source.Header == nil {
		return index == 0 && g.rows > 2 && g.countsRows(place)
	}
	heading, previous := g.source.Header[index], math.Inf(-1)
	if heading == "" {
		return index == 0
	}
	return table.IsIDHeading(heading) || serialHeading.MatchString(heading) && g.rows >= fewestCounted && g.all(place, func(v float64) bool {
		if math.IsNaN(v) {
			return true
		}
		rises := v > previous
		previous = v
		return rises
	})
}

func (g *grid) countsRows(place int) bool {
	next := g.blocks[0].values[place]
	return (next == 0 || next == 1) && g.all(place, func(v float64) bool {
		next++
		return v == next-1 || math.IsNaN(v)
	})
}
