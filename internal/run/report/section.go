package report

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html/template"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/picture"
	"github.com/bfml/bfml/internal/run/results"
)

// section is one part of the page: a folder, or a comparison of several.
type section struct {
	Title, Subtitle string
	Warnings        []string
	Tables          []results.Table
	Remarks         []string
	Figures         []drawnFigure
	Gallery         []galleryImage
	GalleryNote     string
	Settings        []setting
	Command         string

	figures []figure
	prefix  string // of its files' names
}

type drawnFigure struct {
	SVG     template.HTML
	Caption string
}

type galleryImage struct {
	Source  template.URL
	Caption string
}

type setting struct{ Name, Value string }

func comparisonSection(merged *results.Document, folders int) section {
	p := &merged.Problem
	sec := section{Title: p.Name, Subtitle: fmt.Sprintf("%d folders compared", folders), figures: commonFigures(merged)}
	if p.AttackProblem != nil {
		sec.Tables = attackTables(merged)
		return sec
	}
	sec.Tables = []results.Table{merged.Comparison()}
	if p.KRRProblem != nil {
		sec.Tables = append(sec.Tables, merged.KRRErrors())
	}
	if p.PromptProblem != nil {
		sec.Tables = append(sec.Tables, merged.PromptScores())
	}
	return sec
}

func attackTables(d *results.Document) []results.Table {
	if len(d.Curve) > 0 {
		return []results.Table{d.Robustness(), d.AgainstRadius()}
	}
	return []results.Table{d.Robustness()}
}

func (s saved) section() (section, error) {
	sec := section{
		Title: s.Problem.Name, Subtitle: s.name, Warnings: s.Problem.StandIns, Remarks: s.Remarks(),
		figures: s.figures(), Command: ShellLine(s.Command),
	}
	if slices.ContainsFunc(s.Runs, func(run results.Run) bool { return run.Stop == results.StopUnfinished }) {
		sec.Warnings = append(sec.Warnings, "This run is unfinished: it is under way, or was killed and can go on with --resume.")
	}
	var err error
	if sec.Settings, err = s.settings(); err != nil {
		return sec, err
	}
	if s.Problem.AttackProblem != nil {
		sec.Tables = attackTables(s.Document)
		return sec, s.addGallery(&sec)
	}
	sec.Tables = append([]results.Table{s.Comparison()}, bestTables(s.Document)...)
	if findings := s.Findings(); findings != nil && s.BestRun().Infeasible() {
		sec.Warnings, sec.Remarks = append(sec.Warnings, findings[0]), append(sec.Remarks, findings[1:]...)
	} else {
		sec.Remarks = append(sec.Remarks, findings...)
	}
	if survey := surveyed(s.Document); survey != nil {
		sec.Tables = append(sec.Tables, survey.Importances())
	}
	if s.Problem.KRRProblem != nil {
		sec.Tables = append(sec.Tables, s.KRRErrors())
		if s.Problem.Tuned != nil {
			sec.Tables = append(sec.Tables, s.KRRWidths())
		}
	}
	if s.Problem.PromptProblem != nil {
		sec.Tables = append(sec.Tables, s.PromptScores())
		if candidates := s.CandidateScores(); candidates.Rows != nil {
			sec.Tables = append(sec.Tables, candidates)
		}
	}
	return sec, nil
}

// settings lists the problem's fields and each method's, under their names in result.json.
func (s saved) settings() ([]setting, error) {
	list, err := plainFields(s.Problem)
	if err != nil {
		return nil, err
	}
	list = append(list, setting{"budget", results.CostKey(s.Runs[0].Budget)}, setting{"first seed", fmt.Sprint(s.Runs[0].Seed)})
	for _, method := range s.Settings {
		fields, err := plainFields(method)
		if err != nil {
			return nil, err
		}
		var words []string
		for _, field := range fields {
			if field.Name != "method" {
				words = append(words, field.Name+" "+field.Value)
			}
		}
		if words != nil {
			list = append(list, setting{method.Method, strings.Join(words, ", ")})
		}
	}
	return list, nil
}

// plainFields returns the JSON fields that are text, lists of text, numbers or truth values.
func plainFields[T results.Problem | results.Settings](value T) ([]setting, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(text, &fields); err != nil {
		return nil, err
	}
	var list []setting
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		var word string
		var words []string
		switch raw := fields[name]; {
		case name == "stand_ins" || name == "variables" || string(raw) == "null":
		case json.Unmarshal(raw, &word) == nil:
			list = append(list, setting{name, word})
		case json.Unmarshal(raw, &words) == nil:
			list = append(list, setting{name, strings.Join(words, "; ")})
		case raw[0] != '[' && raw[0] != '{':
			list = append(list, setting{name, string(raw)})
		}
	}
	return list, nil
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./,:+-][A-Za-z0-9_./,:+=-]*$`)

// ShellLine quotes words for a POSIX shell, so that each stays one word of text.
func ShellLine(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if quoted[i] = word; !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

const maxGallery = 24

func (s saved) addGallery(sec *section) error {
	p := &s.Problem
	shape := datasets.ImageShape{Channels: p.Shape[0], Height: p.Shape[1], Width: p.Shape[2]}
	// By image, so that every method is seen on the first few.
	runs := slices.SortedStableFunc(slices.Values(s.Runs), func(a, b results.Run) int { return *a.Image - *b.Image })
	sec.GalleryNote = "Original, perturbation and result."
	if len(runs) > maxGallery {
		sec.GalleryNote += fmt.Sprintf(" These are the first %d of %d runs.", maxGallery, len(runs))
	}
	for _, run := range runs[:min(len(runs), maxGallery)] {
		var png bytes.Buffer
		if run.Original == nil {
			saved, err := readPicture(filepath.Join(s.name, run.ComparisonFile()))
			if err != nil {
				continue
			}
			png.Write(saved)
		} else if err := picture.WriteComparison(&png, shape, run.Original, run.Adversarial); err != nil {
			return err
		}
		verdict := fmt.Sprintf("label %s, predicted %s (%s)", p.ClassName(run.Label), p.ClassName(run.Predicted), run.Stop)
		if run.Success {
			verdict = fmt.Sprintf("%s → %s after %d queries; ℓ2 %.2f, ℓ∞ %.2f", p.ClassName(run.Label), p.ClassName(run.Predicted), *run.QueriesToSuccess, run.L2, run.Linf)
		}
		sec.Gallery = append(sec.Gallery, galleryImage{
			template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(png.Bytes())),
			fmt.Sprintf("Image %d, %s, seed %d: %s", *run.Image, run.Method, run.Seed, verdict),
		})
	}
	return nil
}

// readPicture reads a file only if it is a plain one of a picture's size, since a folder may come from anyone.
func readPicture(path string) ([]byte, error) {
	const maxBytes = 64 << 20
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() || info.Size() > maxBytes {
		return nil, fs.ErrNotExist
	}
	return os.ReadFile(path)
}
