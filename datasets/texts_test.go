package datasets

import (
	"archive/zip"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

func TestPairsAreReadOrMentioned(t *testing.T) {
	const rows = "one two three,four five six,x\nseven\x1f eight nine,ten and eleven,y\na b c,d e f,x\ng h i,j k l,y\n"
	for _, c := range []struct{ header, column, columns, want string }{
		{"Premise,Hypothesis,label\n", "", "Premise,Hypothesis", "seven eight nine|ten and eleven"},
		{"title,story,label\n", "story, title", "story,title", "ten and eleven|seven eight nine"},
		{"", "1,2", "a,b", "seven eight nine|ten and eleven"},
		{"\"p,q\",story,label\n", "p,q", "", "seven eight nine"},
		{"text,story,label\n", "", "", `--text-column "text,story"`},
		{"title,story,label\n", "title,label", "", "both the texts and the labels"},
		{"title,story,label\n", "title,title", "", "both texts of a pair"},
		{"title,story,label\n", "1,2,3", "", "not from 3"},
	} {
		texts, err := ParseTexts([]byte(c.header+rows), TextOptions{TextColumn: c.column})
		if err != nil {
			if !strings.Contains(err.Error(), c.want) {
				t.Errorf("%+v: got %v", c, err)
			}
			continue
		}
		if got := strings.Join(texts.Train[1].Parts(), "|"); strings.Join(texts.Columns, ",") != c.columns || got != c.want && !strings.Contains(strings.Join(texts.Notes, ""), c.want) {
			t.Errorf("%+v: got %+v", c, texts)
		}
	}
}

func TestTextFormatsAgree(t *testing.T) {
	want := []Text{{`"Fine", I said; twice`, "1"}, {"Dull café", "0"}, {"One two", "1"}, {"No", "0"}}
	for name, content := range map[string]string{
		"csv":              "text,label\n\"\"\"Fine\"\", I said; twice\",1\nDull café,0\nOne<br />two,1\nNo,0\n",
		"unquoted tsv":     "\"Fine\", I said; twice  \t1\nDull café\t0\nOne two\t1\nNo\t0",
		"label first":      "1\t\"\"\"Fine\"\", I said; twice\"\r\n0\tDull caf\xe9\r\n1\tOne two\r\n0\tNo\r\n",
		"foreign headings": "Meine Kritiken;;\n;;\nNr;Kritik;Urteil\n1;\"\"\"Fine\"\", I said; twice\";1\n2;Dull café;0\n3;One two;1\n4;No;0\n",
		"two header rows":  "Review,Rating\ntext,label\n\"\"\"Fine\"\", I said; twice\",1\nDull café,0\nOne two,1\nUnrated,n/a\nNo,0\nTotal,2\n",
		"json lines":       "\ufeff" + `{"text":"\"Fine\", I said; twice","label":1}` + "\n\n" + `{"Label":"0","text":"Dull caf\u00e9"}{"text":"One<BR>two","label":1}{"text":"No","label":0}{"text":"x","label":null}`,
		"json array":       `[{"review":"\"Fine\", I said; twice","y":1},{"review":"Dull café","y":0},{"review":"One two","y":1},{"review":"No","y":0}]`,
	} {
		texts, err := ParseTexts([]byte(content), TextOptions{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if diff := cmp.Diff(want, texts.Train); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestBadTextsNameTheCause(t *testing.T) {
	for content, want := range map[string]string{
		"":                                     "empty",
		"\xcf\xf0\xe8\xe2\xe5\xf2\t1\nok\t0\n": "save it as UTF-8",
		"// note\n{\"text\":\"a\"}":            "line 1 is not valid JSON",
		"text,label\n":                         "no rows",
		"text,label\ngood,1\nwell, bad,0\nok,1\n":     "line 3 has 3 cells",
		"text,label\ngood,1\nok,1\n\"open,0\nok,1\n":  "line 4: a quoted cell",
		"{\"text\":\"a\",\"label\":1}\n{\"text\":\"b": "line 2 is not valid JSON",
		"1,2\n3,4\n": "no column holds texts",
	} {
		if _, err := ParseTexts([]byte(content), TextOptions{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want %q", content, err, want)
		}
	}
}

func TestNoContentPanicsTheTextReader(t *testing.T) {
	pieces := rapid.SampledFrom([]string{",", ";", "\t", "\n", "\n", `"`, " ", "#", "text", "label", "a b", "1", "0", `{"`, `":`, "}", "[", "\xff", "\x00"})
	property.Check(t, func(t *rapid.T) {
		texts, err := ParseTexts([]byte(strings.Join(rapid.SliceOf(pieces).Draw(t, "pieces"), "")), TextOptions{})
		if err == nil && len(texts.Train) == 0 {
			t.Fatal("no texts and no error")
		}
	})
}

func TestFolderAndArchiveGiveTheSameSplits(t *testing.T) {
	dir := t.TempDir()
	var packed bytes.Buffer
	writer := zip.NewWriter(&packed)
	for name, content := range map[string]string{
		"train/pos/1_9.txt": "Good<br /><br />fun", "train/neg/2_1.txt": "Bad", "test/pos/3_8.txt": "Nice",
		"train/unsup/4_0.txt": "Unrated", "train/urls_pos.txt": "list", "train/pos/._1_9.txt": "\x00\x05", "README": "about",
	} {
		file := filepath.Join(dir, "aclImdb", name)
		member, _ := writer.Create("aclImdb/" + name)
		_, _ = member.Write([]byte(content))
		_ = os.MkdirAll(filepath.Dir(file), 0o755)
		_ = os.WriteFile(file, []byte(content), 0o644)
	}
	_ = writer.Close()
	_ = os.WriteFile(filepath.Join(dir, "a.zip"), packed.Bytes(), 0o644)
	want := &Texts{Train: []Text{{"Bad", "negative"}, {"Good  fun", "positive"}}, Test: []Text{{"Nice", "positive"}}}
	for _, source := range []string{"aclImdb", "a.zip", "."} {
		got, err := ReadTexts(filepath.Join(dir, source), TextOptions{})
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v %s", source, err, diff)
		}
	}
}

func TestLabelIndex(t *testing.T) {
	const unknown = -1
	sentiment, unnamed := []string{"POSITIVE", "NEGATIVE"}, []string{"LABEL_0", "LABEL_1"}
	for _, c := range []struct {
		label   string
		classes []string
		want    int
	}{
		{"negative", sentiment, 1}, {"Pos", sentiment, 0}, {"1.0", sentiment, 1}, {"TRUE", sentiment, 0},
		{"2", sentiment, unknown}, {"-1", sentiment, unknown}, {"", sentiment, unknown}, {"neutral", sentiment, unknown},
		{"positive", unnamed, 1}, {"0", unnamed, 0}, {"positive", []string{"ham", "spam"}, unknown},
		{"1", []string{"1", "2", "3"}, 0}, {"0", []string{"1", "2", "3"}, unknown}, {"very_good", []string{"bad", "Very good"}, 1},
	} {
		got, err := LabelIndex(c.label, c.classes)
		if err != nil {
			got = unknown
		}
		if got != c.want {
			t.Errorf("LabelIndex(%q, %q) = %d, want %d", c.label, c.classes, got, c.want)
		}
	}
	got := Classes([]Text{{Label: "Spam"}, {Label: "10"}, {Label: "SPAM"}, {Label: "2"}, {Label: "ham"}, {Label: "2.0"}})
	if diff := cmp.Diff([]string{"2", "10", "ham", "Spam"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestPublicTextFiles(t *testing.T) {
	for name, want := range map[string][3]int{ // train, test, positive in train
		"user-files/sst2-dev.tsv":      {872, 0, 444},
		"user-files/imdb_labelled.txt": {1000, 0, 500},
		"aclImdb_v1.tar.gz":            {25000, 25000, 12500},
	} {
		if testing.Short() && want[1] > 0 {
			continue
		}
		texts, err := ReadTexts(testenv.DataPath(t, name), TextOptions{})
		if err != nil {
			t.Fatal(err)
		}
		got := [3]int{len(texts.Train), len(texts.Test)}
		for _, text := range texts.Train {
			index, err := LabelIndex(text.Label, []string{"NEGATIVE", "POSITIVE"})
			if err != nil || strings.Contains(text.Body, "<br") {
				t.Fatalf("%s: %v in %q", name, err, text.Body)
			}
			got[2] += index
		}
		if got != want || len(texts.Notes) > 0 {
			t.Errorf("%s: counts %v, want %v; notes %q", name, got, want, texts.Notes)
		}
	}
}
