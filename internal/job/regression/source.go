package regression

import (
	"cmp"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/run/results"
)

// The names that --data takes besides a path.
const (
	californiaName = "california"
	generatedName  = "generated"
)

const standInRemark = "Stand-in data: a generated table (noisy heights of a made-up landscape), not California housing."

// source is a table and the name that results give it.
type source struct {
	*datasets.Table
	name              string
	generated, isFile bool
}

func openSource(ctx context.Context, data string, options datasets.TableOptions, notices io.Writer) (source, error) {
	info, err := os.Stat(data)
	isFile := err == nil && !info.IsDir()
	namesColumns := options.Target+options.Features+options.Ignore != ""
	switch {
	case !isFile && strings.EqualFold(data, generatedName):
		if namesColumns {
			return source{}, errors.New("the generated table has one target and fixed features: leave out --target, --features and --ignore")
		}
		return generated(), nil
	case !isFile && (data == "" || strings.EqualFold(data, californiaName)):
		table, err := datasets.California(ctx, options, notices)
		// Naming California's columns asks for that table too.
		if errors.Is(err, datasets.ErrUnavailable) && data == "" && !namesColumns {
			fmt.Fprintf(notices, "%v\nUsing a generated table as a stand-in.\n", err)
			return generated(), nil
		}
		return source{Table: table, name: californiaName}, err
	}
	table, err := datasets.ReadTable(data, forEvaluationLog(data, options))
	if err != nil {
		return source{}, err
	}
	if table.IsCalifornia {
		return source{Table: table, name: californiaName}, nil
	}
	return source{Table: table, name: filepath.Base(data), isFile: true}, nil
}

// forEvaluationLog makes the value the target of a run's evaluations.csv, and the run's variables its features.
func forEvaluationLog(path string, options datasets.TableOptions) datasets.TableOptions {
	file, err := os.Open(path)
	if err != nil {
		return options
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return options
	}
	const mostHeaderBytes = 1 << 20
	header, _ := csv.NewReader(io.LimitReader(file, mostHeaderBytes)).Read()
	if len(header) < 3 || header[0] != "cost" || header[1] != "value" {
		return options
	}
	options.Target = cmp.Or(options.Target, "value")
	if options.Features != "" {
		return options
	}
	var variables []string
	if document, err := results.Load(filepath.Dir(path)); err == nil && document.Problem.MinimizeProblem != nil {
		variables = document.Problem.Variables
	}
	for i, name := range header {
		isOwn := slices.Contains([]string{"cost", "value", "violation", "method", "seed", "known"}, name)
		isOutput := variables != nil && !slices.Contains(variables, strings.Trim(name, "'_")) && !slices.Contains(variables, name)
		if (isOwn || isOutput) && name != options.Target {
			options.Ignore += "," + strconv.Itoa(i+1)
		}
	}
	return options
}

// generated is the height of a hilly square at noisy survey points. They are
// spread evenly, about one kernel width apart, which gives a kernel matrix about as
// well conditioned as the paper's and still lets it predict between them.
func generated() source {
	const (
		rows, side, noise = 20640, 48, 0.1
		// Steps of 1/p and 1/p², for the plastic number p, never bring two points close.
		plastic = 1.324717957244746
	)
	table := &datasets.Table{FeatureNames: []string{"east", "north"}, TargetName: "height"}
	random := rand.New(rand.NewPCG(1, 1))
	for i := range rows {
		east, north := side*math.Mod(float64(i)/plastic, 1), side*math.Mod(float64(i)/(plastic*plastic), 1)
		height := 2*math.Sin(east/4)*math.Cos(north/5) + math.Sin((east+north)/3) + noise*random.NormFloat64()
		table.Features, table.Targets, table.Lines = append(table.Features, []float64{east, north}), append(table.Targets, height), append(table.Lines, i+1)
	}
	return source{Table: table, name: generatedName, generated: true}
}
