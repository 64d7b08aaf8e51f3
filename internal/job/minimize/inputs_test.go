package minimize

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bfml/bfml/optim"
)

func fileOf(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "table.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func ignore(string) {}

func TestVariablesAsPeopleWriteThem(t *testing.T) {
	inf := math.Inf(1)
	want := optim.Problem{
		X0: []float64{1.5e-9, 4, 0}, Lower: []float64{1e-12, 2, -inf}, Upper: []float64{inf, 6, inf},
		Variables: []optim.Variable{{Name: "C", Log: true}, {Name: "turns", Step: 1}, {Name: "bias"}},
	}
	for _, content := range []string{
		"name,start,lower,upper,scale,step\nC,1.5e-9,1e-12,,log,\nturns,,2,6,linear,1\nbias,0,,,,\n",
		"# parts\nname,start,lower,upper,scale,step\nC,1.5e-9,1e-12,inf,log\n# wound by hand\nturns,4,2,6,,1\nbias,0\n",
		"\ufeffParameter;Initial value;Min;Max;Scale;Step;Unit\r\nC;1,5E-09;1E-12;;Log;;F\r\nturns;4;2;6;;1;\r\nbias;0;-inf;inf;;;V\r\n",
		"name   start   lower  upper  scale   step\nC      1.5e-9  1e-12  inf    log     0\nturns  4       2      6      linear  1\nbias   0       -inf   inf    linear  0\n",
		"name start lower upper scale step\nC 1.5e-9 1e-12 - log\nturns 4 2 6 linear 1\nbias 0\n",
		`[{"name": "C", "start": 1.5e-9, "lower": 1e-12, "scale": "log"}, {"name": "turns", "lower": 2, "upper": 6, "step": 1}, {"name": "bias"}]`,
		",step,scale,upper,lower,start,name\n0,,log,,1e-12,1.5e-9,C\n1,1.0,linear,6,2,4,turns\n2,,linear,,,0,bias\n",
		"name,start,lower,upper,scale,step\nC,1.5e-9,1e-12,,log,\nturns,,2,6,linear,1\nbias,,,,,\n",
	} {
		got, err := Inputs{Variables: fileOf(t, content)}.Read(ignore)
		if diff := cmp.Diff(want, got.Problem); err != nil || diff != "" {
			t.Errorf("%q: %v %s", content, err, diff)
		}
	}
}

func TestRowsThatAreVariablesAndRowsThatAreNot(t *testing.T) {
	for content, want := range map[string][]string{
		"name,start\ngap,2\n# of turns,10\n## wire,3\n":             {"gap", "# of turns"},
		"name,start\n# of turns,10\ngap,2\n":                        {"# of turns", "gap"},
		"name,start\nsand,40\ngravel,35\nTotal,75\n":                {"sand", "gravel"},
		"name,start\nheight,40\nsd,35\nmean,1\n":                    {"height", "sd", "mean"},
		"name,start,upper\n(unit),[mm],mm\na,1,2\n":                 {"a"},
		"name,choices\nact,relu|tanh\nloss,l1|l2\n":                 {"act", "loss"},
		"name,start,choices\nact,relu,relu|tanh\nrate,0.1,\n":       {"act", "rate"},
		"name  start  choices\nact   relu   relu|tanh\nrate  0.1\n": {"act", "rate"},
		"name,start,prior,prior_sd\na,1,2,0.5\nb,1\n":               {"a", "b"},
	} {
		if got, err := (Inputs{Variables: fileOf(t, content)}).Read(ignore); err != nil || !slices.Equal(got.names(), want) {
			t.Errorf("%q gave %q, %v", content, got.names(), err)
		}
	}
}

func TestStartsThatAreNotGiven(t *testing.T) {
	path := fileOf(t, "name,lower,upper,scale\na,1,100,log\nb,,,log\nc,0,10,\nd,3,,\n")
	if got, err := (Inputs{Variables: path}).Read(ignore); err != nil || !slices.Equal(got.X0, []float64{10, 1, 5, 3}) {
		t.Errorf("starts at %v, %v", got.X0, err)
	}
	if got, err := (Inputs{Variables: path, X0: "2,3,4,5"}).Read(ignore); err != nil || !slices.Equal(got.X0, []float64{2, 3, 4, 5}) {
		t.Errorf("with --x0 it starts at %v, %v", got.X0, err)
	}
	if got, err := (Inputs{Variables: fileOf(t, "name\na\nb\n")}).Read(ignore); err != nil || len(got.X0) != 2 {
		t.Errorf("a list of names gave %v, %v", got.Variables, err)
	}
}

func TestNamedVectorsAreMatchedByName(t *testing.T) {
	got, err := Inputs{X0: fileOf(t, "name,value\nwidth,1\nload,2\n"), Upper: fileOf(t, "name,value\nload,20\nwidth,10\n")}.Read(ignore)
	if err != nil || !slices.Equal(got.Upper, []float64{10, 20}) || !slices.Equal(got.names(), []string{"width", "load"}) {
		t.Errorf("%v has the upper bounds %v (%v)", got.Variables, got.Upper, err)
	}
	unnamed, _ := Inputs{X0: "1,2", Upper: "10,20"}.Read(ignore)
	if got.fingerprint() != unnamed.fingerprint() {
		t.Error("names alone keep an earlier run from resuming")
	}
}

func TestDoubtfulVariablesAreRefused(t *testing.T) {
	for content, cause := range map[string]string{
		"a,1\nb,2\n": "headings", "name,start\n": "no rows", "name,start\na,1\na,2\n": "lines 2 and 3", "name,start\na,1\n,2\n": "line 3 has no name",
		"name,start\na,10k\nb,2\n": `line 2, column "start": "10k"`, "name,start,upper\na,1,#REF!\nb,2,3\n": "#REF!",
		"name,start,uper\na,1,2\n": `"uper" holds numbers`, "name,start,scale\na,1,exp\n": "linear or log",
		"name,start,lower,scale\na,1,0,log\n": `"a" has a log scale`, "name,start,lower\na,1,2\n": `variable "a" is 1, outside`,
		"name,start\na,1\n#b,2\nc,3\n": `"#b", may be a remark`, "name,start,choices\na,elu,relu|tanh\n": `"elu" is none`,
		"name,lower,choices\na,1,relu|tanh\n": `nothing in column "lower"`, "name,start,prior\na,1,2\n": "prior_sd", "name,choices\na,x|x\n": "different",
		"name;start\na;1,000\nb;2\n": "two ways",
	} {
		if got, err := (Inputs{Variables: fileOf(t, content)}).Read(ignore); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %v, %v; want an error about %q", content, got.X0, err, cause)
		}
	}
}

func TestObservedValuesAsPeopleWriteThem(t *testing.T) {
	values, sigma := []float64{1.5, -2, 30}, []float64{0.1, 0.2, 0.5}
	for content, want := range map[string]struct {
		sigma    []float64
		abscissa string
	}{
		"1.5\n-2\n30\n": {}, "1.5 -2 30": {}, "y\n1.5\n-2\n30\n": {}, "a,b,c\n1.5,-2,30\n": {}, "name,measured\ng,1.5\nh,-2\ni,30\n": {},
		",0\n0,1.5\n1,-2\n2,30\n": {}, "time (s),volts\n0,1.5\n1,-2\n4,30\n": {nil, "time (s)"}, "y,t\n1.5,0\n-2,1\n30,4\n": {nil, "t"},
		"value,sigma\n1.5,0.1\n-2,0.2\n30,0.5\n": {sigma, ""}, "t;Sigma [V];U\n1;0,1;1,5\n2;0,2;-2\n3;0,5;30\n": {sigma, "t"},
		"# t y sigma\n1 1.5 0.1\n2 -2 0.2\n3 30 0.5\n": {sigma, "t"}, `{"y": [1.5, -2, 30], "sigma": [0.1, 0.2, 0.5]}`: {sigma, ""}, "[1.5, -2, 30]": {},
	} {
		got, err := Inputs{Observed: fileOf(t, content)}.readObserved(ignore)
		abscissa := ""
		if got.abscissa != nil {
			abscissa = got.abscissa.Name
		}
		if err != nil || !slices.Equal(got.values, values) || !slices.Equal(got.sigma, want.sigma) || abscissa != want.abscissa {
			t.Errorf("%q gave %+v, %v", content, got, err)
		}
	}
	for content, cause := range map[string]string{
		"t,y\n0,1\n1,\n2,3\n": "line 3 has no number", "y,sigma\n1,0\n2,1\n": "line 2: sigma", "0.5 1\n1.5 2\n": "needs headings",
	} {
		if got, err := (Inputs{Observed: fileOf(t, content)}).readObserved(ignore); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %+v, %v; want an error about %q", content, got, err, cause)
		}
	}
}

func TestOutputNamesKeepTheirCommas(t *testing.T) {
	if got := splitNames("gain, v(a,b),i[0]"); !slices.Equal(got, []string{"gain", "v(a,b)", "i[0]"}) {
		t.Errorf("names = %q", got)
	}
}
