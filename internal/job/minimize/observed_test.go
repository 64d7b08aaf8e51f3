package minimize

import (
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

func TestMeasurementsAsLabsSaveThem(t *testing.T) {
	values := []float64{200, 120, 80}
	for _, c := range []struct {
		content, column, sigmaColumn string
		sigma                        []float64
	}{
		{content: "dose,mean,std,n\n1,200,4,4\n2,120,9,9\n4,80,8,16\n", sigma: []float64{2, 3, 2}},
		{content: "dose,Mean OD,SD,SEM,N\n1,200,4,2,4\n2,120,9,3,9\n4,80,8,2,16\n", sigma: []float64{2, 3, 2}},
		{content: "Zeit;Signal;Fehler\n0;200;0,5\n1;120;1\n2;80;2\n", sigma: []float64{0.5, 1, 2}},
		{content: "signal,time\n200,10\n120,20\n80,30\n"},
		{content: "wavelength (nm),counts\n400,200\n500,120\n600,80\n"},
		{content: "day,weight\n1,200\n2,120\n3,80\n"},
		{content: "subject,time,conc\n1,0,200\n1,1,120\n1,2,80\n"},
		{content: "voltage,current\n1,200\n2,120\n3,80\n"},
		{content: "t,flux,flux_err\n0,200,1\n1,120,2\n2,80,3\n", sigma: []float64{1, 2, 3}},
		{content: "x,xerr,y,yerr\n0,9,200,1\n1,9,120,2\n2,9,80,3\n", sigma: []float64{1, 2, 3}},
		{content: "time,value,weight\n0,200,4\n1,120,1\n2,80,16\n", sigmaColumn: "weight", sigma: []float64{0.5, 1, 0.25}},
		{content: "time,value,weights\n0,200,4\n1,120,1\n2,80,16\n", sigma: []float64{0.5, 1, 0.25}},
		{content: "time,value,variance\n0,200,4\n1,120,1\n2,80,16\n", sigma: []float64{2, 1, 4}},
		{content: "time,value,error\n0,200,5%\n1,120,5%\n2,80,3\n", sigma: []float64{10, 6, 3}},
		{content: "time,value,error (%)\n0,200,5\n1,120,5\n2,80,5\n", sigma: []float64{10, 6, 4}},
		{content: "time,value,CV%\n0,200,5\n1,120,5\n2,80,5\n", sigma: []float64{10, 6, 4}},
		{content: "time,value,error\ns,mV,%\n0,200,5\n1,120,5\n2,80,5\n", sigma: []float64{10, 6, 4}},
		{content: "time,yield (%),error (%)\n0,200,5\n1,120,5\n2,80,5\n", sigma: []float64{5, 5, 5}},
		{content: "time,value\n,mV\n0,200\n1,120\n2,80\nTotal,400\n"},
		{content: "time,Rep 1,Rep 2,Rep 3\n0,190,200,210\n1,110,,130\n2,80,81,79\n"},
		{content: "y1,y2\n190,210\n110,130\n80,80\n"},
		{content: "time,prey,prey_sd,hunter,hunter_sd\n0,200,1,5,9\n1,120,2,6,9\n2,80,3,7,9\n", column: "prey", sigma: []float64{1, 2, 3}},
		{content: "0 200 1\n1 120 2\n2 80 3\n", column: "2", sigmaColumn: "3", sigma: []float64{1, 2, 3}},
		{content: "time,value,error\n0,200,0\n1,120,0\n2,80,0\n", sigmaColumn: "none"},
	} {
		got, err := Inputs{Observed: fileOf(t, c.content), ObservedColumn: c.column, SigmaColumn: c.sigmaColumn}.readObserved(ignore)
		if err != nil || !cmp.Equal([][]float64{values, c.sigma}, [][]float64{got.values, got.sigma}, cmpopts.EquateApprox(1e-12, 0)) {
			t.Errorf("%q gave %v ± %v, %v", c.content, got.values, got.sigma, err)
		}
	}
}

func TestSeveralExperimentsInOneFile(t *testing.T) {
	want := observed{
		values: []float64{2, 3, 5, 6}, sigma: []float64{1, 1, 2, 2}, abscissa: &results.Abscissa{Name: "time", Values: []float64{0, 1, 0, 1}},
		experiments: []results.Experiment{{Name: "prey", Count: 2}, {Name: "hunter", Count: 2}},
	}
	for content, columns := range map[string]string{
		"time,prey,hunter,sd hunter,sd prey\n0,2,5,2,1\n1,3,6,2,1\n":                     "prey,hunter",
		"experiment,time,value,sd\nprey,0,2,1\nprey,1,3,1\nhunter,0,5,2\nhunter,1,6,2\n": "",
	} {
		got, err := Inputs{Observed: fileOf(t, content), ObservedColumn: columns}.readObserved(ignore)
		if diff := cmp.Diff(want, got, cmp.AllowUnexported(observed{})); err != nil || diff != "" {
			t.Errorf("%q: %v %s", content, err, diff)
		}
	}
}

func TestDoubtfulMeasurementsAreRefusedByName(t *testing.T) {
	for content, cause := range map[string]string{
		"time,prey,hunter\n0,2,5\n1,3,6\n2,4,4\n":    `"prey", "hunter"`,
		"time,n\n0,2\n1,3\n2,4\n":                    `"n"`,
		"time,conc,count\n0,2,5\n1,3,6\n2,4,4\n":     `"conc", "count"`,
		"decay,elapsed\n9,10\n5,20\n4,30\n":          `"decay", "elapsed"`,
		"time,value,a_err,b_err\n0,2,1,1\n1,3,1,1\n": "--sigma-column",
		"time;value\n0;1.250\n1;980\n":               `"1.250"`,
		"time\tvalue\n0\t1.250\n1\t980\n":            `"1.250"`,
		"time,value,error\n0,0,5%\n1,2,5%\n":         "percentage of 0",
		"time,value,error\n0,1,low\n1,2,high\n":      `"low"`,
	} {
		if got, err := (Inputs{Observed: fileOf(t, content)}).readObserved(ignore); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %v, %v; want an error about %s", content, got.values, err, cause)
		}
	}
}

func TestKnownRowsAreMatchedByName(t *testing.T) {
	var notices string
	got, err := Inputs{
		Variables: fileOf(t, "name,lower,upper,choices\ncost,0,1,\nwidth,,,16|32\n"),
		Known:     fileOf(t, "number,value,params_width,cost\n0,5,32.0,0.5\n1,nan,16,0.25\n2,4,64,0.5\n3,,16,0.5\n4,3,16,2\n"),
	}.Read(func(notice string) { notices += notice })
	want := []optim.Known{{X: []float64{0.5, 1}, Outputs: []float64{5}}, {X: []float64{0.25, 0}, Outputs: []float64{math.NaN()}}, {X: []float64{2, 0}, Outputs: []float64{3}}}
	if diff := cmp.Diff(want, got.Known, cmpopts.EquateNaNs()); err != nil || diff != "" {
		t.Error(err, diff)
	}
	for _, words := range []string{"1 lie outside", "skipped 2", `line 4 has "64"`} {
		if !strings.Contains(notices, words) {
			t.Errorf("the notices lack %q: %s", words, notices)
		}
	}
	if _, err := (Inputs{Dim: 2, Known: fileOf(t, "x1,value\n1,2\n")}).Read(ignore); err == nil || !strings.Contains(err.Error(), `"x2"`) {
		t.Errorf("a missing variable gave %v", err)
	}
}
