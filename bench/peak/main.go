// Peak prints the kernel path in use, and the float32 GFLOPS that one thread reaches with multiply-adds alone.
package main

import (
	"fmt"
	"log"

	"github.com/bfml/bfml/internal/nn/kernels"
)

func main() {
	if err := kernels.CheckPath(); err != nil {
		log.Fatal(err)
	}
	best := 0.0
	for range 20 {
		best = max(best, kernels.PeakFLOPS())
	}
	fmt.Printf("%s %.0f\n", kernels.Path(), best/1e9)
}
