// Command optimizers compares auto with the paper's methods and with other
// libraries on the suite, at equal cost, and prints Markdown tables.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"regexp"
	"runtime"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/testkit/suite"
)

var (
	solverList = flag.String("solvers", "auto,auto-no-lf,l-bfgs-b,bobyqa,cma-es,bf-ssd,hf-ssd,spsa,gd-ls,cd-ls", "optim methods and peers to run")
	only       = flag.String("only", "", "run the problems whose name matches this regular expression")
	firstSeed  = flag.Uint64("seed", 1, "the first seed")
	seeds      = flag.Uint64("seeds", 10, "number of seeds")
	python     = flag.String("python", "python3", "a Python with SciPy, NLopt and cmaes")
	peerFile   = flag.String("keep-peers", "", "file that keeps the other libraries' results between runs")
	figure     = flag.String("profiles", "", "folder for the data profiles")
)

// Costs are multiples of the dimension, and targets are relative gaps.
var (
	costs   = []float64{2, 10, 50}
	targets = []float64{1e-2, 1e-5}
)

// score is one run: its gap at each of costs, and the cost to reach each of targets, or 0 for never.
type score struct{ Gaps, Reached []float64 }

// scores is keyed by runKey.
type scores map[string]score

func runKey(solver string, entry suite.Entry, seed uint64) string {
	return fmt.Sprintf("%s %s %d %d", solver, entry.Name, entry.Dim, seed)
}

func main() {
	flag.Parse()
	if err := compare(); err != nil {
		log.Fatal(err)
	}
}

func compare() error {
	pattern, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	c := comparison{solvers: strings.Split(*solverList, ","), scores: scores{}}
	for _, entry := range suite.Entries() {
		if pattern.MatchString(entry.Name) {
			c.entries = append(c.entries, entry)
		}
	}
	if err := c.runAll(); err != nil {
		return err
	}
	c.printTables(os.Stdout)
	if *figure != "" {
		return c.drawProfiles(*figure)
	}
	return nil
}

type comparison struct {
	solvers []string
	entries []suite.Entry
	scores  scores
}

func (c *comparison) runAll() error {
	kept, err := loadPeers()
	if err != nil {
		return err
	}
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, entry := range c.entries {
		for _, solver := range c.solvers {
			for seed := *firstSeed; seed < *firstSeed+*seeds && runsAt(solver, entry.Dim); seed++ {
				key := runKey(solver, entry, seed)
				group.Go(func() (err error) {
					result, ok := kept[key]
					if !ok {
						result, err = runOne(ctx, solver, entry, seed)
					}
					mu.Lock()
					defer mu.Unlock()
					c.scores[key] = result
					return err
				})
			}
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return savePeers(kept, c.scores)
}

func runOne(ctx context.Context, solver string, entry suite.Entry, seed uint64) (score, error) {
	meter, dim := suite.NewMeter(entry.New(seed)), float64(entry.Dim)
	budget := costs[len(costs)-1] * dim
	if err := solve(ctx, solver, meter, int(budget), seed); err != nil {
		return score{}, fmt.Errorf("%s: %w", runKey(solver, entry, seed), err)
	}
	s := score{Reached: make([]float64, len(targets))}
	for _, cost := range costs {
		s.Gaps = append(s.Gaps, meter.GapAt(cost*dim))
	}
	for i, target := range targets {
		if cost := meter.CostToReach(target); cost <= budget {
			s.Reached[i] = cost / dim
		}
	}
	return s, nil
}

func loadPeers() (scores, error) {
	kept := scores{}
	text, err := os.ReadFile(*peerFile)
	if errors.Is(err, fs.ErrNotExist) {
		return kept, nil
	} else if err != nil {
		return nil, err
	}
	return kept, json.Unmarshal(text, &kept)
}

func savePeers(kept, fresh scores) error {
	if *peerFile == "" {
		return nil
	}
	before := len(kept)
	for key, result := range fresh {
		if solver, _, _ := strings.Cut(key, " "); solver == reference || solver == bobyqa || solver == cmaES {
			kept[key] = result
		}
	}
	text, err := json.Marshal(kept)
	if err != nil || len(kept) == before {
		return err
	}
	return atomicfile.WriteBytes(*peerFile, text)
}
