package results

import (
	"encoding/json"
	"math"
	"reflect"
	"strings"
	"testing"
)

// encoding/json silently drops both of two embedded fields that share a name.
func TestNoJSONNameIsUsedTwice(t *testing.T) {
	for _, kind := range []reflect.Type{reflect.TypeFor[Document](), reflect.TypeFor[Problem](), reflect.TypeFor[Run]()} {
		seen := map[string]bool{}
		var visit func(reflect.Type)
		visit = func(kind reflect.Type) {
			for field := range kind.Fields() {
				name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
				if field.Anonymous {
					visit(field.Type.Elem())
				} else if name == "" || name != "-" && seen[name] {
					t.Errorf("%v.%s has the name %q", kind, field.Name, name)
				}
				seen[name] = true
			}
		}
		visit(kind)
	}
}

func TestMissingNumbersAreNull(t *testing.T) {
	text, err := json.Marshal([]Number{1.5, Number(math.Inf(1)), Number(math.NaN())})
	var back []Number
	if err != nil || string(text) != "[1.5,null,null]" || json.Unmarshal(text, &back) != nil || back[0] != 1.5 || !math.IsNaN(float64(back[1])) {
		t.Errorf("%s, %v, %v", text, back, err)
	}
}

func TestFormulasStayText(t *testing.T) {
	for text, want := range map[string]string{"=1+1": "'=1+1", " @SUM(A1)": "' @SUM(A1)", "\t-2": "'\t-2", "+x": "'+x", "a=b": "a=b", "": ""} {
		if got := TextCell(text); got != want {
			t.Errorf("TextCell(%q) = %q", text, got)
		}
	}
}

func TestMeanAndDeviation(t *testing.T) {
	for want, values := range map[string][]float64{"2 ± 1": {1, 2, 3}, "0.1 ± 0": {0.1, 0.1, 0.1}, "1.23457": {1.234567}, "–": {1, math.Inf(1)}} {
		if got := MeanAndDeviation(values); got != want {
			t.Errorf("%v gave %q, want %q", values, got, want)
		}
	}
}
