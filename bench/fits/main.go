// Command fits measures the method trust on simulators with coarse twins, against the figures of its peers in peers.json.
//
//	fits [-only NAME,…] table|misleading
//	fits scale squares|constraints|abs…
//
// It also serves the Python scripts beside it: "fits simulate NAME" evaluates a
// simulator for them, and "fits solve" minimizes a problem that they evaluate.
package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/testkit/simulators"
)

func main() {
	only := flag.String("only", "", "the simulators to run; all by default")
	flag.Parse()
	chosen := slices.DeleteFunc(simulators.All(), func(s simulators.Simulator) bool {
		return *only != "" && !slices.Contains(strings.Split(*only, ","), s.Name)
	})
	var err error
	switch flag.Arg(0) {
	case "table", "":
		err = table(chosen)
	case "misleading":
		err = misleading(chosen)
	case "scale":
		err = scale(flag.Args()[1:])
	case "names":
		for _, s := range chosen {
			fmt.Println(s.Name)
		}
	case "simulate":
		err = simulate(flag.Arg(1))
	case "solve":
		err = solve()
	default:
		err = fmt.Errorf("there is no job %q", flag.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "fits:", err)
		os.Exit(1)
	}
}
