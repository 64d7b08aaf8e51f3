package datasets

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var (
	sentiments = []string{"NEGATIVE", "POSITIVE"}
	stars      = []string{"1 star", "2 stars", "3 stars", "4 stars", "5 stars"}
)

// matched gives an error's text, or the likes of "12 texts: Loved it=POSITIVE, Dull=NEGATIVE;".
func matched(texts *Texts, err error, classes []string) string {
	if err == nil {
		err = texts.MatchLabels(classes)
	}
	if err != nil {
		return "error: " + err.Error()
	}
	var first []string
	for _, text := range texts.Train[:min(2, len(texts.Train))] {
		first = append(first, text.Body+"="+text.Label)
	}
	return fmt.Sprintf("%d texts: %s; %s", len(texts.Train), strings.Join(first, ", "), strings.Join(texts.Notes, "; "))
}

func TestTextFiles(t *testing.T) {
	const (
		labelled   = "12 texts: A warm and funny film=POSITIVE, Dull, slow and far too long=NEGATIVE;"
		unlabelled = "12 texts: A warm and funny film=, Dull, slow and far too long=;"
	)
	for file, want := range map[string]string{
		"x-blank-headings.csv": labelled, "x-nested.jsonl": labelled, "x-wrapped.json": labelled, "x-pandas.json": labelled,
		"x-fasttext.txt": labelled, "x-minus-one.csv": labelled,
		"x-strings.json": unlabelled, "x-unlabelled-verified.csv": unlabelled, "x-unlabelled-source.csv": unlabelled, "x-hf-test.jsonl": unlabelled,
		"x-lines-commas2.txt": "6 texts: Funny, warm and wise=, Dull, slow and far too long=;",
		"x-stars.csv":         "12 texts: A warm and funny film=1 star, Dull, slow and far too long=2 stars;",
		"x-gbk-one-row.tsv":   "save it as UTF-8", "x-lfs.tsv": "Git LFS pointer",
	} {
		classes := sentiments
		if file == "x-stars.csv" {
			classes = stars
		}
		texts, err := ReadTexts(filepath.Join("testdata", file), TextOptions{})
		if got := matched(texts, err, classes); !strings.Contains(got, want) {
			t.Errorf("%s: %s\nwant %s", file, got, want)
		}
	}
}

const (
	goodAndBad   = "texts: Good one=POSITIVE, Bad one=NEGATIVE;"
	withoutClass = "texts: Good one=, Bad one=;"
)

var textLayouts = map[string]string{
	"v1,v2,,,\npos,Good one,,,\nneg,Bad one, spilled,over,\npos,Fine,,,\nneg,Poor,,,\n":                                            "4 " + goodAndBad,
	"Good one,1,,\nBad one,0,,see\nFine,1,,\nPoor,0,,\n":                                                                           "4 " + goodAndBad,
	"Good one, 1\nBad one, 0\n":                                                                                                    "2 " + goodAndBad,
	"text, label\nGood one, positive\nBad one, negative\n":                                                                         "2 " + goodAndBad,
	"Good one, pos\nBad one, neg\nWell, not bad, pos\nPoor one, neg\n":                                                             "line 3 has 3 cells",
	"Well, it was fine\nOh dear, so bad\n":                                                                                         "2 texts: Well, it was fine=, Oh dear, so bad=;",
	"Fine; I liked it\nToo long; too loud\nNo, just no\n":                                                                          "3 texts: Fine; I liked it=",
	"Fine, I liked it\nDull, slow, and long\nSadly, no good\n":                                                                     "3 texts: Fine, I liked it=",
	"[1] Good one\n[2] Bad one\n":                                                                                                  "2 texts: [1] Good one=",
	"__label__1 , Good one\n__label__0 Bad one\n":                                                                                  "2 " + goodAndBad,
	"__label__1\tGood one\n__label__0\tBad one\n":                                                                                  "2 " + goodAndBad,
	"text,label\nGood one,1.0\nBad one,-1.0\n":                                                                                     "2 " + goodAndBad,
	"text,label\nGood one,1\nBad one,0\nOdd one,-1\n":                                                                              `unknown label "-1"`,
	"id,text,label\n1,Good one,\n2,Bad one,\n":                                                                                     "2 " + withoutClass,
	"text,source\nGood one,app\nBad one,\nFine,app\nPoor,app\nSo so,\n":                                                            "5 " + withoutClass,
	"text,source,lang\nGood one,app,en\nBad one,web,en\nFine,app,en\nPoor,web,en\n":                                                "4 " + withoutClass,
	"text,rating\nGood one,5\nBad one,1\nFine,5\nPoor,1\n":                                                                         "4 " + withoutClass,
	"text,spoiler\nGood one,1\nBad one,0\nFine,1\nPoor,0\n":                                                                        `"spoiler" may hold labels`,
	"text,verdict\nGood one,pos\nBad one,neg\nFine,postive\n":                                                                      `unknown label "postive"`,
	`{"v":1,"result":{"items":[{"text":"Good one","label":1},{"text":"Bad one","label":0}]}}`:                                      "2 " + goodAndBad,
	`{"schema":{"fields":[{"name":"text"},{"name":"label"}]},"data":[{"text":"Good one","label":1},{"text":"Bad one","label":0}]}`: "2 " + goodAndBad,
	`{"features":[{"name":"text"}],"rows":[{"row_idx":0,"row":{"text":"Good one","label":1}},{"row_idx":1,"row":{"text":"Bad one","label":0}}]}`: "several lists of records",
	`{"text":["Good one","Bad one"],"label":[1,0]}`:                                                       "2 " + goodAndBad,
	`{"version":1,"text":["Good one","Bad one"],"label":[1,0]}`:                                           "2 " + goodAndBad,
	`{"text":{"a":"Good one","b":"Bad one"},"label":{"a":1,"b":0}}`:                                       "2 " + goodAndBad,
	`{"a":{"text":"Good one","label":1},"b":{"text":"Bad one","label":0}}`:                                "2 " + goodAndBad,
	`[["Good one",1],["Bad one",0]]`:                                                                      "2 " + goodAndBad,
	`{"texts":["Good one","Bad one"]}`:                                                                    "2 " + withoutClass,
	"\"Good one\"\n\"Bad one\"\n":                                                                         "2 " + withoutClass,
	`{"text":"Good one","label":1,"ids":[101,2204,2028,102,0,0,0,0,0,0,0,0,0,0,0,0]}`:                     "1 texts: Good one=POSITIVE",
	`{"data":{"text":"Good one"},"label":["pos"]}` + "\n" + `{"data":{"text":"Bad one"},"label":["neg"]}`: "2 " + goodAndBad,
	`{"tokens":["Good","one"],"label":1}` + "\n" + `{"tokens":["Bad","one"],"label":0}`:                   `"tokens" holds lists`,
	`{"train":[{"text":"a"}],"test":[{"text":"b"}]}`:                                                      `"train", "test"`,
	"\xba\xc3\xbf\xb4\t1\nBad one\t0\n":                                                                   "save it as UTF-8",
	"\xab\xa0\xc0 voir\xa0\xbb, cr\xe9\xe9e en \xe9t\xe9\t1\nA a\xe7\xe3o \xe9 m\xe1\t0\n":                "2 texts: «\u00a0À voir\u00a0», créée en été=POSITIVE, A ação é má=NEGATIVE",
	"这部电影很好看\xe7\x9c\t1\nBad one\t0\n":                                                                    "2 texts: 这部电影很好看",
}

func TestTextLayouts(t *testing.T) {
	for content, want := range textLayouts {
		texts, err := ParseTexts([]byte(content), TextOptions{})
		if got := matched(texts, err, sentiments); !strings.Contains(got, want) {
			t.Errorf("%q: %s\nwant %s", content, got, want)
		}
	}
}

func TestLabelsAreReadTogether(t *testing.T) {
	for _, c := range []struct {
		labels  string
		classes []string
		want    string
	}{
		{"5 1", stars, "a=5 stars, a=1 star"},
		{"4 0", stars, "a=5 stars, a=1 star"},
		{"5 0", stars, `unknown label "0"`},
		{"1 -1", []string{"POSITIVE", "NEGATIVE"}, "a=POSITIVE, a=NEGATIVE"},
		{"1 -1", []string{"LABEL_0", "LABEL_1"}, "a=LABEL_1, a=LABEL_0"},
		{"1 0 -1", []string{"negative", "neutral", "positive"}, "a=positive, a=neutral"},
		{"1 0", []string{"top 10", "top 20"}, "a=top 20, a=top 10"},
	} {
		texts, err := ParseTexts([]byte("text,label\na,"+strings.ReplaceAll(c.labels, " ", "\na,")), TextOptions{})
		if got := matched(texts, err, c.classes); !strings.Contains(got, c.want) {
			t.Errorf("%s for %q: %s\nwant %s", c.labels, c.classes, got, c.want)
		}
	}
}

func TestOptionsSettleTheLabels(t *testing.T) {
	for column, want := range map[string]string{"verified": "film=NEGATIVE", "none": "film=,"} {
		texts, err := ReadTexts("testdata/x-unlabelled-verified.csv", TextOptions{LabelColumn: column})
		if got := matched(texts, err, sentiments); !strings.Contains(got, want) {
			t.Errorf("%s: %s", column, got)
		}
	}
}

func FuzzTexts(f *testing.F) {
	for content := range textLayouts {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		texts, err := ParseTexts(content, TextOptions{})
		if err != nil || texts.MatchLabels(stars) != nil {
			return
		}
		if len(texts.Train) == 0 || slices.ContainsFunc(texts.Train, func(text Text) bool { return text.Body == "" || (text.Label == "") != (texts.Train[0].Label == "") }) {
			t.Fatalf("%+v", texts)
		}
	})
}
