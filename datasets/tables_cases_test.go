package datasets

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

// summarize gives an error's text, or the likes of "6 rows: a b -> y; first [1 2] -> 3".
func summarize(t *Table, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	return fmt.Sprintf("%d rows: %s -> %s; first %v -> %v; %s",
		len(t.Targets), strings.Join(t.FeatureNames, " "), t.TargetName, t.Features[0], t.Targets[0], strings.Join(t.Notes, "; "))
}

func TestTableFiles(t *testing.T) {
	for _, c := range []struct {
		file    string
		options TableOptions
		want    string
	}{
		{file: "t-side-note.csv", want: "6 rows: dose -> yield"},
		{file: "t-side-mean.csv", want: "6 rows: dose temp -> yield"},
		{file: "t-year-headings.csv", want: "6 rows: 2019 2020 -> 2021"},
		{file: "t-counter.csv", want: "6 rows: x -> y"},
		{"t-counter.csv", TableOptions{Features: "x, instant"}, "6 rows: x instant -> y"},
		{file: "t-text-comma.xlsx", want: "density typed -> y; first [1.234 1.5] -> 3"},
		{file: "t-formulas.xlsx", want: `line 2, column "y": "=A2*B2" is a formula without a saved value`},
		{"t-formulas.xlsx", TableOptions{Ignore: "y"}, "6 rows: a -> b"},
		{"t-savetxt-header.txt", TableOptions{Target: "strength"}, "6 rows: x y -> strength"},
		{"t-small.arff", TableOptions{Target: "strength"}, "temp hours -> strength; first [4.4 5.2] -> 1"},
		{file: "t-spaces-then-tab.data", want: "6 rows: column 1 column 2 column 3 -> column 4; first [8.3 3 3.1] -> 1000"},
		{file: "t-r-write-table.txt", want: "6 rows: mpg cyl -> wt; first [5.1 3] -> 8.5"},
		{file: "t-jsonl.jsonl", want: "6 rows: a b -> y; first [7.5 1.8] -> 3.8"},
		{file: "t-zipped.csv.zip", want: "6 rows: a b -> y"},
		{file: "t-one-word.csv", want: "--ignore leaves a column out"},
		{"t-one-word.csv", TableOptions{Ignore: "cylinders"}, "6 rows: weight -> price"},
		{"t-one-word.csv", TableOptions{Features: "2"}, "6 rows: weight -> price"},
		{file: "t-libsvm.txt", want: "libsvm's sparse format"},
		{file: "t-lfs.csv", want: "Git LFS pointer"},
	} {
		if got := summarize(ReadTable(filepath.Join("testdata", c.file), c.options)); !strings.Contains(got, c.want) {
			t.Errorf("%s, %+v: %s\nwant %s", c.file, c.options, got, c.want)
		}
	}
}

var tableLayouts = map[string]string{
	// Notes beside the table.
	"a,y,,mean,4.5\n1.5,2,,sd,1\n3,4,,,\n5,7,,,\n2,2,,,\n":                   "4 rows: a -> y",
	"a,y,,\n1.5,2,mean,4\n3,4,sd,1\n5,7,n,4\n2,2,,\n":                        "4 rows: a -> y",
	"a;y;;\n1,5;2;;\n3;4;;\n5;7;;\n;;;\n;;mean;4,3\n":                        "3 rows: a -> y",
	"a,y\n1.5,2\n3,4,,see this\n5,7\n":                                       "3 rows: a -> y",
	"1.5,2,,\n3,4,,9\n5,7,,\n":                                               "3 rows: column 1 -> column 2",
	"Kiln,,,,\n,,,,\na,y,,,\n1.5,2,,by,AB\n3,4,,on,Monday\n5,7,,,\n2,2,,,\n": "4 rows: a -> y",
	"a,y,mean\n1.5,2,4.3\n3,4,\n5,7,\n":                                      "with --target",
	"a,b,,y\n1.5,2,,3\n3,4,,4\n5,7,,\n":                                      "2 rows: a b -> y",
	"a,b,y\n1.5,2,3\n3,4,4\n5,7,1\n,,\nTotal,13,8\n":                         "3 rows: a b -> y",
	"a,b,y\nmm,kg,MPa\n1.5,2,3\n3,4,4\n":                                     "2 rows: a b -> y",
	"a,y,,,by\n1.5,2,,,AB\n3,4,mean,4,AB\n5,7,,,CD\n":                        "3 rows: a -> y",
	"a;y\n1.234;1,5\n2.025;2\n":                                              `read "1.234" in column "a" as 1234`,
	"run,a,y\nA,1.5,2\nB,3,4\nC,3,6\nMean,2.5,4\nSD,0.9,2\n":                 "3 rows: a -> y",
	"case,a,y\nmid,1.5,2\nmin,3,4\nmax,3,6\n":                                "3 rows: a -> y",
	"a,y\n1.5,2\n3,4\n3,6\n0.1,1\n7.6,13\n":                                  "4 rows: a -> y",
	`{"a":[null],"y":[null]}`:                                                "it is empty",
	// Headings that are numbers, and first rows that only look so.
	"2019,2020\n1.5,2\n3,4\n":                        "2 rows: 2019 -> 2020",
	"GDP,,\nland,2021,2020\nA,1500,2\nB,3000,4\n":    "2 rows: 2021 -> 2020",
	"id,400,410,420\nA,0.5,0.2,0.3\nB,0.1,0.4,0.2\n": "2 rows: 400 410 -> 420",
	"1990,1995\n1980,2001\n2000,2004\n":              "3 rows",
	"1,2,3\n2,4,7\n4,5,9\n":                          "3 rows",
	"Aland,2019,8.5\nDorn,2020,1\nElbonia,2021,4\n":  "3 rows",
	// Columns that count.
	"S.No,Obs,a,y\n3,11,1.5,2\n4,12,3,4\n7,13,5,7\n8,14,2,2\n9,15,1,1\n": "5 rows: a -> y",
	"Ticket,NO,day,y\n1,5,1,2\n2,3,2,4\n3,8,3,7\n4,2,4,2\n5,1,5,1\n":     "5 rows: NO day -> y",
	"n,y\n1,2\n2,4\n3,7\n4,2\n5,1\n":                                     "5 rows: n -> y",
	// Other programs' formats.
	"# made by me\n# a b y\n1.5,2,3\n3,4,4\n":                                                                                            "2 rows: a b -> y",
	"# run of 3 May\n# a, b, c, y\n1.5 2 3 1\n3 4 4 1\n":                                                                                 "2 rows: a b c -> y",
	"% Model: kiln\n% Nodes: 2\n% a   y\n1.5   2\n3   4\n":                                                                               "2 rows: a -> y",
	"# a\ty\n1.5\t2\n3\t4\n":                                                                                                             "2 rows: a -> y",
	"\"a\" \"kind\" \"y\"\n\"1\" 1.5 \"big \\\"one\\\"\" 2\n\"2\" 3 \"x\" 4\n":                                                           "2 rows: a -> y",
	"\"a\" \"y\"\n\"Mazda RX4\" 1.5 2\n\"Fiat 128\" 3 4\n":                                                                               "2 rows: a -> y",
	"18.0   8   ?    3504.\t\"ford pinto\"\n15.0   8   1.5  3693.\t\"amc rebel sst\"\n16.0   6   2.5  3433.\t\"audi\"\n":                 "2 rows: column 1 column 2 column 3 -> column 4",
	"% c\n@RELATION r\n@ATTRIBUTE 'a b' REAL\n@attribute k {x,'p, q'}\n@attribute y numeric\n@DATA\n1.5, 'p, q', 2\n% c\n?,x,1\n3,x,4\n": "2 rows: a b -> y",
	"@relation r\n@attribute a real\n@data\n{0 1}\n":                                                                                     "sparse ARFF",
	"1 3:1 10:0.5\n-1 2:1\n":                                                                                                             "libsvm",
	"1 10:30\n2 11:45\n":                                                                                                                 "error",
	`[{"z":1.234,"in":{"b":2},"a":NaN},{"z":3,"in":{"b":4},"a":5}]`:                                                                      "1 rows: z in.b -> a",
	`{"a":{"0":1.5,"1":3},"y":{"0":2,"1":4}}`:                                                                                            "2 rows: a -> y; first [1.5] -> 2",
	`{"0":{"a":1.5,"y":2},"1":{"a":3,"y":4}}`:                                                                                            "2 rows: a -> y; first [1.5] -> 2",
	`{"a":[1.5,3],"y":[2,4]}`:                                                                                                            "2 rows: a -> y; first [1.5] -> 2",
	`{"columns":["a","y"],"index":[0,1],"data":[[1.5,2],[3,4]]}`:                                                                         "2 rows: a -> y; first [1.5] -> 2",
	"[[1.5, 2],\n [3, 4]]":                                                                                                               "2 rows: column 1 -> column 2",
	`{"a":[1.5,3],"y":[2]}`:                                                                                                              `"y" has 1 values`,
}

func TestTableLayouts(t *testing.T) {
	for content, want := range tableLayouts {
		if got := summarize(parseTable([]byte(content), TableOptions{})); !strings.Contains(got, want) {
			t.Errorf("%q: %s\nwant %s", content, got, want)
		}
	}
}

func TestOptionsChooseColumnsAndHeader(t *testing.T) {
	const content = "a,\"b, c\",d,e,y\n1.5,2,3,x,4\n3,4,5,z,6\n"
	for options, want := range map[TableOptions]string{
		{Features: "b, c"}:             "b, c -> y",
		{Features: `d,"b, c"`}:         "d b, c -> y",
		{Features: "1-3", Ignore: "2"}: "a d -> y",
		{Features: "y"}:                "y -> d",
		{Ignore: "y,a"}:                "b, c -> d",
		{Features: "e"}:                "does not hold numbers",
		{Ignore: "w"}:                  `--ignore: there is no column "w"`,
		{Ignore: "y", Target: "y"}:     "both the target and ignored",
		{Header: new(false)}:           `line 1, column 1: "a" is not a finite number`,
	} {
		if got := summarize(parseTable([]byte(content), options)); !strings.Contains(got, want) {
			t.Errorf("%+v: %s\nwant %s", options, got, want)
		}
	}
	if got := summarize(parseTable([]byte("5,7\n1.5,2\n3,4\n"), TableOptions{Header: new(true)})); !strings.Contains(got, "2 rows: 5 -> 7") {
		t.Error(got)
	}
}

func TestWorkbookTellsNumbersFromTextAndSkipsFormulasOutsideTheData(t *testing.T) {
	book := excelize.NewFile()
	_ = book.SetSheetRow("Sheet1", "A1", &[]string{"mixed", "typed", "y"})
	for i, typed := range []string{"1.234", "987,5", "2.000"} {
		_ = book.SetSheetRow("Sheet1", fmt.Sprint("A", i+2), &[]float64{2.025, 0, float64(i)})
		_ = book.SetCellStr("Sheet1", fmt.Sprint("B", i+2), typed)
	}
	_ = book.SetCellStr("Sheet1", "A3", "1,5")
	_ = book.SetCellStr("Sheet1", "A5", "Total")
	_ = book.SetCellFormula("Sheet1", "C5", "SUM(C2:C4)")
	content, _ := book.WriteToBuffer()
	if got := summarize(parseTable(content.Bytes(), TableOptions{})); !strings.Contains(got, "3 rows: mixed typed -> y; first [2.025 1234] -> 0") {
		t.Error(got)
	}
}

func FuzzTable(f *testing.F) {
	for content := range tableLayouts {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		got, err := parseTable(content, TableOptions{})
		if err != nil {
			return
		}
		if len(got.Targets) == 0 || len(got.Features) != len(got.Targets) || len(got.Lines) != len(got.Targets) {
			t.Fatalf("%+v", got)
		}
		for _, row := range got.Features {
			if sum := fmt.Sprint(row); len(row) != len(got.FeatureNames) || strings.Contains(sum, "NaN") || strings.Contains(sum, "Inf") {
				t.Fatalf("%+v", got)
			}
		}
	})
}
