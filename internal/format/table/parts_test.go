package table

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// readAll returns each row with its line, and how many parts they came in.
func readAll(t *testing.T, table *Table, err error) (rows []string, parts int) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	table.DropTotals()
	if err := table.TakeHeader(); err != nil {
		t.Fatal(err)
	}
	if err := table.EachPart(func() error {
		for _, row := range table.Rows {
			rows = append(rows, fmt.Sprintf("%d %q", row.Line, row.Cells))
		}
		parts++
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	return append(rows, slices.Sorted(slices.Values(table.Notes))...), parts
}

func TestPartsGiveTheRowsOfTheWhole(t *testing.T) {
	defer func(usual int) { partSize = usual }(partSize)
	partSize = 10_000
	lines := func(format string) string {
		var text strings.Builder
		for i := range 2000 {
			fmt.Fprintf(&text, format, i, strings.Repeat("x", 40))
		}
		return text.String()
	}
	csv := "Runs\n,n,text\n" + lines(",%d,\"two\nlines, \"\"%s\"\"\"\n") + ",n,text\n# joined\n" + lines(",%d,5\" %s\n") + ",Total,7\nSource: lab\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(csv)
	for name, content := range map[string]string{
		"csv": csv, "crlf": strings.ReplaceAll(csv, "\n", "\r\n"), "cr": strings.ReplaceAll(csv, "\n", "\r"), "utf-16": wide,
		"tsv":   "n\ttext\n" + lines("%d\t\"open %s\n") + "1\tcaf\xe9\n",
		"jsonl": lines(`{"n": %d, "text": "%s"}` + "\n"),
		"arff":  "@relation r\n@attribute n real\n@attribute text string\n@data\n" + lines("%d,'%s'\n"),
	} {
		table, err := Parse([]byte(content))
		want, _ := readAll(t, table, err)
		table, err = Read(bytes.NewReader([]byte(content)))
		if got, parts := readAll(t, table, err); parts < 3 || len(got) < 2000 || !slices.Equal(got, want) {
			t.Errorf("%s: %d parts gave %d rows and notes for %d, ending in %q", name, parts, len(got), len(want), got[len(got)-3:])
		}
	}
}
