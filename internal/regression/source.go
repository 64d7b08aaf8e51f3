package regression

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"github.com/bfml/bfml/datasets"
)

// The names that --data takes besides a path.
const (
	californiaName = "california"
	generatedName  = "generated"
)

const standInRemark = "Stand-in data: a generated table (Friedman's function with noise), not California housing."

// source is a table and the name that results give it.
type source struct {
	*datasets.Table
	name      string
	generated bool
}

func openSource(ctx context.Context, data string, options datasets.TableOptions, notices io.Writer) (source, error) {
	info, err := os.Stat(data)
	isFile := err == nil && !info.IsDir()
	switch {
	case !isFile && strings.EqualFold(data, generatedName):
		if options.Target != "" {
			return source{}, errors.New("the generated table has one target: leave out --target")
		}
		return generated(), nil
	case !isFile && (data == "" || strings.EqualFold(data, californiaName)):
		table, err := datasets.California(ctx, options, notices)
		// A target names one of California's columns, so it asks for that table too.
		if errors.Is(err, datasets.ErrUnavailable) && data == "" && options.Target == "" {
			fmt.Fprintf(notices, "%v\nUsing a generated table as a stand-in.\n", err)
			return generated(), nil
		}
		return source{Table: table, name: californiaName}, err
	}
	table, err := datasets.ReadTable(data, options)
	if err != nil {
		return source{}, err
	}
	if table.IsCalifornia {
		return source{Table: table, name: californiaName}, nil
	}
	return source{Table: table, name: filepath.Base(data)}, nil
}

// generated has California's shape. Its target is the first test function of Friedman (1991),
// which ignores all features but five, plus noise of deviation 1.
func generated() source {
	const rows, features = 20640, 8
	table := &datasets.Table{TargetName: "y"}
	for j := range features {
		table.FeatureNames = append(table.FeatureNames, fmt.Sprintf("x%d", j+1))
	}
	random := rand.New(rand.NewPCG(1991, 1))
	for i := range rows {
		x := make([]float64, features)
		for j := range x {
			x[j] = random.Float64()
		}
		y := 10*math.Sin(math.Pi*x[0]*x[1]) + 20*(x[2]-0.5)*(x[2]-0.5) + 10*x[3] + 5*x[4] + random.NormFloat64()
		table.Features, table.Targets, table.Lines = append(table.Features, x), append(table.Targets, y), append(table.Lines, i+1)
	}
	return source{Table: table, name: generatedName, generated: true}
}
