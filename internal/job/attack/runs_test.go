package attack

import (
	"runtime"
	"testing"
	"weak"

	"github.com/bfml/bfml/attacks"
)

func TestARunWithoutItsPixelsLetsThemGo(t *testing.T) {
	pixels := make([]float32, 1000)
	held := weak.Make(&pixels[0])
	run := storedRun(attacks.Result{Success: true, QueriesToSuccess: 2, Adversarial: pixels}, nil)
	run.Adversarial = nil
	runtime.GC()
	if held.Value() != nil || *run.QueriesToSuccess != 2 {
		t.Errorf("the pixels are still held, or the success moved to query %d", *run.QueriesToSuccess)
	}
}
