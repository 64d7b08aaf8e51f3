package table

import (
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func TestParseNumber(t *testing.T) {
	for mark, cells := range map[Decimal]map[string]float64{
		Point: {
			"1.5": 1.5, " -.5 ": -0.5, "+2.": 2, "1E-3": 0.001, "1.5D2": 150, "1,234.5": 1234.5, "1'234": 1234, "12,34,567": 1234567,
			"−3": -3, "3.5-": -3.5, "(4.5)": -4.5, "-$1,000": -1000, "7%": 0.07, "７．４": 7.4,
		},
		Comma: {"1,5": 1.5, "1.234,5": 1234.5, "1\u202f234,5 €": 1234.5, "1,5e2": 150, "1.234": 1234},
	} {
		for cell, want := range cells {
			if got, ok := ParseNumber(cell, mark); !ok || got != want {
				t.Errorf("ParseNumber(%q, %c) = %v, %v; want %v", cell, mark, got, ok, want)
			}
		}
	}
	for _, cell := range []string{"", "-", ".", "e5", "inf", "NaN", "1e999", "0x10", "1_000", "1 2", "2024-01-02", "1.2.2024", "12:30", "--1", "-1-", "5 kg"} {
		if IsNumber(cell) {
			t.Errorf("%q was taken for a number", cell)
		}
	}
	for cell, want := range map[string]Decimal{"0,125": Comma, "0.125": Point, "1,234": 0, "1.234": 0, "1,234,567": Point, "1.234,5": Comma, "12": 0, "a.b": 0} {
		if got := MarkOf(cell); got != want {
			t.Errorf("MarkOf(%q) = %q, want %q", cell, got, want)
		}
	}
}

func TestNumbersOfEveryLocaleReadBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		locale := rapid.SampledFrom([]string{"en", "de", "fr", "de-CH", "sv", "en-IN", "pt-BR"}).Draw(t, "locale")
		want := float64(rapid.Int64Range(-1e12, 1e12).Draw(t, "hundredths")) / 100
		cell := message.NewPrinter(language.MustParse(locale)).Sprintf("%.2f", want)
		if got, ok := ParseNumber(cell, MarkOf(cell)); !ok || got != want {
			t.Fatalf("%q was read as %v, %v", cell, got, ok)
		}
	})
}

func TestDecode(t *testing.T) {
	for content, notes := range map[string]int{
		"é,é\n":                               0,
		"\xef\xbb\xbfé,é\r\n\x1a":             0,
		"é\x00,é\r":                           0,
		"\xff\xfe\xe9\x00,\x00\xe9\x00\n\x00": 0,
		"\x00\xe9\x00,\x00\xe9\x00\n":         0,
		"\xe9,\xe9\n":                         1,
		"\xef\xbb\xbf\xe9,\xe9\r\r\n":         1,
	} {
		if text, got, err := Decode([]byte(content)); text != "é,é\n" || len(got) != notes || err != nil {
			t.Errorf("Decode(%q) = %q, %q, %v", content, text, got, err)
		}
	}
	if text, _, _ := Decode([]byte("éé\xeb")); text != "ééë" {
		t.Errorf("one stray byte gave %q", text)
	}
	if _, _, err := Decode([]byte("\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR")); err == nil {
		t.Error("an image was taken for text")
	}
}

func TestQuotedCellsSurviveEveryDelimiter(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		delimiter := rapid.SampledFrom([]string{",", ";", "|"}).Draw(t, "delimiter")
		texts := rapid.SliceOfN(rapid.StringMatching(`a[b,;|" \n]{0,8}c`), 3, 10).Draw(t, "texts")
		content := "text" + delimiter + "n\n"
		for i, text := range texts {
			content += `"` + strings.ReplaceAll(text, `"`, `""`) + `"` + delimiter + strconv.Itoa(i) + "\n"
		}
		table, err := Parse([]byte(content))
		if err != nil || len(table.Rows) != len(texts)+1 {
			t.Fatalf("%q: %v, %v", content, table, err)
		}
		for i, text := range texts {
			if got := table.Rows[i+1].Cells[0]; got != text {
				t.Fatalf("row %d is %q, want %q", i, got, text)
			}
		}
	})
}
