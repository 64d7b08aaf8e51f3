package datasets

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/xuri/excelize/v2"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

var (
	smallFeatures = [][]float64{{1.5, 2000}, {-0.25, 30}, {7, 41}}
	smallTargets  = []float64{10.5, 20, 30}
)

func TestResavedTablesAgreeAndSayWhatWasSkipped(t *testing.T) {
	for _, c := range []struct{ content, note string }{
		{"a,b,y\n1.5,2000,10.5\n-0.25,30,20\n7,41,30\n", ""},
		{"\ufeffa;b;y\r\n1,5;2.000;10,5\r\n-0,25;30;20\r\n\r\n7;41;30", ""},
		{"sep=;\na;b;y;\n1.5;2000;10.5;\n-0.25;30;20;\n7;41;30;\n", ""},
		{"a, b, y\n\"1,5\", \"2 000\" , \"10,5\"\n\"-0,25\", 30, 20\n7, 41, 30\n", ""},
		{"# a b y\n  1.5  2e3 10.5\n-0.25   30   20\n    7   41   30\n", "line 1"},
		{"1,5 2000 10,5\n-0,25 30 20\n7,0 41 30,0\n", "no header"},
		{"1.5\t2000\t10.5\n-0.25\t30\t20\n7\t41\t30\n", "no header"},
		{"0,1,2\n1.5,2000,10.5\n-0.25,30,20\n7,41,30\n", ""},
		{"Gr\xf6\xdfe;b;y\n1,5;2000;10,5\n-0,25;30;20\n7;41;30\n", "Windows-1252"},
		{"Runs, by me\n\na,b,y\n1.5,2000,10.5\n-0.25,30,20\n7,41,30\nSource: lab\n", "line 7 below"},
		{"Runs;;\nExported;2024;\n;;\na;b;y\n1,5;2000;10,5\n-0,25;30;20\n7;41;30\n", "line 2 above"},
		{"a,b,y\n1.5,2000,10.5\na,b,y\n-0.25,30,20\n7,41,30\n", "repeat of the header"},
		{",a,b,y\n0,1.5,2000,10.5\n1,-0.25,30,20\n2,7,41,30\n", "column 1: it holds ids"},
		{"\"a\",\"b\",\"y\"\n\"1\",1.5,2000,10.5\n\"2\",-0.25,30,20\n\"5\",7,41,30\n", "column 1: it holds ids"},
		{"a,b,y,SampleID\n1.5,2000,10.5,9\n-0.25,30,20,4\n7,41,30,6\n", `the target is column "y"`},
		{"site,a,b,y\nx,1.5,2000,10.5\nz,-0.25,30,20\nx,7,41,30\nTotal,8.25,2071,60.5\n", "row of totals"},
		{"a,day,b,y\n1.5,2024-01-02,2000,10.5\n-0.25,2024-01-03,30,20\n7,,41,30\n", `column "day": it holds text`},
		{"a,b,y\n1.5,2000,10.5\n3,NA,1\n-0.25,30,20\n,1,1\n7,41,30\n", `2 rows with a missing value (the first is on line 3, in column "b")`},
		{"a,b,rare,y\n1.5,2000,,10.5\n-0.25,30,1,20\n7,41,,30\n", "2 of its 3 cells are empty"},
	} {
		got, err := parseTable([]byte(c.content), TableOptions{})
		if err != nil {
			t.Errorf("%q: %v", c.content, err)
			continue
		}
		notes := strings.Join(got.Notes, "\n")
		if !cmp.Equal(got.Features, smallFeatures) || !slices.Equal(got.Targets, smallTargets) || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%q: read %v, %v with notes %q", c.content, got.Features, got.Targets, notes)
		}
	}
}

func TestDoubtfulTablesNameTheCause(t *testing.T) {
	for _, c := range []struct{ content, target, want string }{
		{"a;y\n1,234;5\n2,500;6\n", "", `line 2, column "a": "1,234" has either a decimal mark or a thousands separator`},
		{"a;y\n1,5;5\n2.5;6\n", "", `"2.5" has a decimal point where`},
		{"a,y\n1,5,2,5\n3,5,4,5\n1,1,2,2\n", "", "line 1 has 2 cells where most lines have 4"},
		{"a,y\n7,5,2\n3,5,4\n7,1,2\n", "", "line 1 has 2 cells"},
		{"a,b,y\n1,2,3\n4,5,6\n7,8", "", "line 4 has 2 cells"},
		{"a,y\n1,2\n<5,3\n4,5\n", "", `line 3, column "a": "<5" is not a finite number`},
		{"a,y\n1,\n,2\n3,\n4,5\n5,\n", "a", "no numeric column is left"},
		{"a,b,y\n1,2,3\n", "z", `no column "z": the columns are "a", "b", "y"`},
		{"a,b,y\n1,2,3\n", "0", "numbered from 1 to 3"},
		{"a,a,y\n1,2,3\n", "a", "columns 1 and 2"},
		{"a,b,y\n1,2,x\n3,4,z\n", "y", "does not hold numbers"},
		{"a\n1\n2\n", "", "found 1 numeric column"},
		{"<!DOCTYPE html><p>1,2", "", "web page"},
		{"\xd0\xcf\x11\xe0", "", ".xls"},
		{"PK\x03\x04 cut off", "", "not a readable .xlsx"},
	} {
		if _, err := parseTable([]byte(c.content), TableOptions{Target: c.target}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: error %v, want %q", c.content, err, c.want)
		}
	}
}

func TestOptionsChooseTargetAndDecimalMark(t *testing.T) {
	content := []byte("Fixed acid;b\n1,234;5\n2,500;6\n")
	for options, want := range map[TableOptions]float64{{Target: "fixed_ACID", Decimal: ','}: 1.234, {Target: "1", Decimal: '.'}: 1234, {Decimal: '.'}: 5} {
		if got, err := parseTable(content, options); err != nil || got.Targets[0] != want {
			t.Errorf("%+v: %v, %v", options, got, err)
		}
	}
}

func TestWorkbookKeepsHiddenDigitsAndLeavesOutDates(t *testing.T) {
	book := excelize.NewFile()
	_ = book.SetCellValue("Sheet1", "A1", "Cover")
	_, _ = book.NewSheet("Data")
	_ = book.SetCellValue("Data", "B1", "Trials")
	_ = book.SetSheetRow("Data", "B3", &[]string{"day", "a", "b", "y"})
	for i, row := range []string{"4", "5", "7"} {
		_ = book.SetCellValue("Data", "B"+row, time.Date(2024, 1, 2+i, 0, 0, 0, 0, time.UTC))
		_ = book.SetSheetRow("Data", "C"+row, &[]float64{smallFeatures[i][0], smallFeatures[i][1], smallTargets[i]})
	}
	wholeNumbers, _ := book.NewStyle(&excelize.Style{NumFmt: 1})
	_ = book.SetCellStyle("Data", "C4", "E7", wholeNumbers)
	content, _ := book.WriteToBuffer()
	path := filepath.Join(t.TempDir(), "book.xlsx")
	_ = os.WriteFile(path, content.Bytes(), 0o644)
	got, err := ReadTable(path, TableOptions{})
	if err != nil || !cmp.Equal(got.Features, smallFeatures) || !slices.Equal(got.Targets, smallTargets) || !slices.Equal(got.Lines, []int{4, 5, 7}) {
		t.Fatalf("%+v, %v", got, err)
	}
}

func TestNoContentPanicsTheTableReader(t *testing.T) {
	pieces := rapid.SampledFrom([]string{",", ",", ";", "\t", "\n", "\n", "\n", `"`, " ", "#", "a", "Total", "id", "1", "1", "0", ".", "-", "NA"})
	property.Check(t, func(t *rapid.T) {
		got, err := parseTable([]byte(strings.Join(rapid.SliceOfN(pieces, 5, 60).Draw(t, "pieces"), "")), TableOptions{})
		if err == nil && (len(got.Targets) == 0 || len(got.Features[0]) == 0 || len(got.Features[0]) != len(got.FeatureNames)) {
			t.Fatalf("%+v", got)
		}
	})
}

func TestCaliforniaArchiveGivesDerivedFeatures(t *testing.T) {
	rows := "-120,35,10,600,150,300,100,2.5,250000\r\n-121,36,20,800,100,500,200,4,100000\r\n" // invented
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	writer := tar.NewWriter(zipper)
	_ = writer.WriteHeader(&tar.Header{Name: "CaliforniaHousing/cal_housing.data", Size: int64(len(rows))})
	_, _ = writer.Write([]byte(rows))
	_, _ = writer.Close(), zipper.Close()
	path := filepath.Join(t.TempDir(), "5976036")
	_ = os.WriteFile(path, packed.Bytes(), 0o644)
	got, err := ReadTable(path, TableOptions{})
	if err != nil || !got.IsCalifornia || !slices.Equal(got.Features[0], []float64{2.5, 10, 6, 1.5, 300, 3, 35, -120}) || got.Targets[0] != 2.5 {
		t.Fatalf("%+v, %v", got, err)
	}
	_ = os.WriteFile(path, packed.Bytes()[:packed.Len()-6], 0o644)
	if _, err := ReadTable(path, TableOptions{}); err == nil || !strings.Contains(err.Error(), "cut off") {
		t.Errorf("a cut-off archive gave %v", err)
	}
}

func TestPublicTables(t *testing.T) {
	read := func(name string) *Table {
		got, err := ReadTable(testenv.DataPath(t, name), TableOptions{})
		if err != nil {
			t.Fatal(err)
		}
		return got
	}
	for _, c := range []struct {
		first, second  string
		rows, features int
	}{
		{"california/cal_housing.data", "california/sklearn.csv", 20640, 8},
		{"user-files/winequality-red.csv", "user-files/winequality-red-decimal-comma.csv", 1599, 11},
	} {
		a, b := read(c.first), read(c.second)
		if len(a.Targets) != c.rows || len(a.FeatureNames) != c.features || !slices.Equal(a.FeatureNames, b.FeatureNames) ||
			!slices.Equal(a.Targets, b.Targets) || !slices.EqualFunc(a.Features, b.Features, slices.Equal) {
			t.Errorf("%s and %s differ", c.first, c.second)
		}
	}
	if blanks := read("california/housing-with-blanks.csv"); len(blanks.Targets) != 20640-207 || blanks.TargetName != "median_house_value" || len(blanks.Notes) != 3 {
		t.Errorf("%d rows, target %s, notes %q", len(blanks.Targets), blanks.TargetName, blanks.Notes)
	}
}
