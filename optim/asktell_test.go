package optim_test

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bfml/bfml/optim"
)

func tuningProblem() optim.Problem {
	return optim.Problem{X0: []float64{0.9, 0.9, 0.9}, Lower: make([]float64, 3), Upper: []float64{1, 1, 1}, LFCost: 0.1}
}

func tuningLoss(x []float64, lf bool) (sum float64) {
	for _, v := range x {
		if lf {
			v += 0.05
		}
		sum += (v - 0.3) * (v - 0.3)
	}
	return sum
}

// answerAtRandom keeps as many points out as it can, and answers those of HF in a random order, up to a limit. It returns the
// points that it answered, and how often a point came while others of HF were out.
func answerAtRandom(t *testing.T, settings optim.Settings, limit int) (result optim.Result, answered [][]float64, overlaps int) {
	session, err := optim.NewSession(t.Context(), tuningProblem(), settings)
	if err != nil {
		t.Fatal(err)
	}
	var out [][]float64
	for len(answered) < limit {
		request, running := session.Take(100)
		if !running {
			break
		}
		if !request.LF {
			overlaps += min(len(out), len(request.Points), 1)
			// The order depends only on the points that are out, so a resumed run gets the same.
			out = append(out, request.Points...)
			slices.SortFunc(out, slices.Compare)
			at := rand.New(rand.NewPCG(uint64(1e9*out[0][0]), 1)).IntN(len(out))
			request.Points, answered = [][]float64{out[at]}, append(answered, out[at])
			out = slices.Delete(out, at, at+1)
		}
		var values [][]float64
		for _, x := range request.Points {
			values = append(values, []float64{tuningLoss(x, request.LF)})
		}
		if err := session.Answer(request, values); err != nil {
			t.Fatal(err)
		}
	}
	if err := session.Answer(optim.Request{Points: answered[:1]}, [][]float64{{0}}); err == nil {
		t.Error("a point was told twice")
	}
	if result, err = session.Close(); err != nil {
		t.Fatal(err)
	}
	return result, answered, overlaps
}

func TestPendingPointsAreAnsweredInAnyOrderAndResumeExactly(t *testing.T) {
	for _, overlap := range []bool{false, true} {
		settings := optim.Settings{Budget: 20, Batch: 3, Overlap: overlap}
		whole, all, overlaps := answerAtRandom(t, settings, 100)
		if whole.Value > 0.005 || whole.Cost > 20 || overlap != (overlaps > 5) {
			t.Errorf("overlap %v: %v at cost %v, with %d overlaps", overlap, whole.Value, whole.Cost, overlaps)
		}
		settings.Journal = filepath.Join(t.TempDir(), "journal")
		_, first, _ := answerAtRandom(t, settings, 6)
		settings.Resume = true
		resumed, rest, _ := answerAtRandom(t, settings, 100)
		if diff := cmp.Diff(all, append(first, rest...)); diff != "" || resumed.Value != whole.Value || resumed.Cost != whole.Cost {
			t.Errorf("overlap %v: resumed to %v, not %v: %s", overlap, resumed.Value, whole.Value, diff)
		}
		settings.Budget = 27
		if longer, more, _ := answerAtRandom(t, settings, 100); longer.HFEvals != whole.HFEvals+len(more) || longer.Cost < 26 || longer.Cost > 27 {
			t.Errorf("overlap %v: %d more points, to cost %v", overlap, len(more), longer.Cost)
		}
	}
}
