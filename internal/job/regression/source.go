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

const standInRemark = "Stand-in data: a generated table (noisy heights of a made-up landscape), not California housing."

// source is a table and the name that results give it.
type source struct {
	*datasets.Table
	name      string
	generated bool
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
	table, err := datasets.ReadTable(data, options)
	if err != nil {
		return source{}, err
	}
	if table.IsCalifornia {
		return source{Table: table, name: californiaName}, nil
	}
	return source{Table: table, name: filepath.Base(data)}, nil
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
