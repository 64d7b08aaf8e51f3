package report

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// PageFile is the page's name in a run's folder.
const PageFile = "report.html"

// Files are glob patterns for what Write puts in a folder beside PageFile.
var Files = []string{PageFile, "report-figures/*.svg", "report-figures/*.pdf", "report-figures/table-*.tex", "report-figures/table-*.csv"}

// MaxFolders bounds one report.
const MaxFolders = 200

//go:embed page.html
var pageTemplate string

// signature marks a page as ours, and so as safe to draw again.
const signature = `<meta name="generator" content="bfml">`

// ErrForeignPage means that the page would replace a file that bfml did not write.
var ErrForeignPage = errors.New("exists and is not a bfml report")

// CheckReplaceable fails if there is a file at page other than an earlier report.
func CheckReplaceable(page string) error {
	file, err := os.Open(page)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	if head, _ := io.ReadAll(io.LimitReader(file, 1024)); len(head) > 0 && !bytes.Contains(head, []byte(signature)) {
		return fmt.Errorf("%s %w", page, ErrForeignPage)
	}
	return nil
}

// FigureDir is the folder that gets a page's figures.
func FigureDir(page string) string { return strings.TrimSuffix(page, filepath.Ext(page)) + "-figures" }

// Write draws the runs saved in dirs on one page, and each figure and table as a file in FigureDir(page).
func Write(page string, dirs []string, format chart.Format) error {
	sections, err := loadSections(dirs)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(FigureDir(page), 0o777); err != nil {
		return err
	}
	for i := range sections {
		if err := errors.Join(sections[i].drawFigures(FigureDir(page), format), sections[i].writeTables(FigureDir(page))); err != nil {
			return err
		}
	}
	layout, err := template.New(PageFile).Parse(pageTemplate)
	if err != nil {
		return err
	}
	return atomicfile.Write(page, func(w io.Writer) error { return layout.Execute(w, sections) })
}

// loadSections has a section for each folder, after one for each problem that several of them share, and the data profiles.
func loadSections(dirs []string) ([]section, error) {
	if len(dirs) > MaxFolders {
		return nil, fmt.Errorf("%d folders are more than the limit of %d", len(dirs), MaxFolders)
	}
	var groups [][]saved
	var comparisons, sections []section
	for _, dir := range dirs {
		s, err := load(dir)
		if err != nil {
			return nil, err
		}
		sec, err := s.section()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", dir, err)
		}
		sections = append(sections, sec)
		if i := slices.IndexFunc(groups, func(group []saved) bool { return sameProblem(group[0], s) }); i >= 0 {
			groups[i] = append(groups[i], s)
		} else {
			groups = append(groups, []saved{s})
		}
	}
	var problems []*results.Document
	for _, group := range groups {
		merged := merge(group)
		if problems = append(problems, merged); len(group) > 1 {
			comparisons = append(comparisons, comparisonSection(merged, len(group)))
		}
	}
	sections = append(comparisons, sections...)
	for i := 0; i < len(sections) && len(sections) > 1; i++ {
		sections[i].prefix = fmt.Sprintf("%d-", i+1)
	}
	if profiles, ok := profileSection(problems); ok {
		sections = slices.Insert(sections, 0, profiles)
	}
	return sections, nil
}

func (sec *section) drawFigures(dir string, format chart.Format) error {
	for _, f := range sec.figures {
		if f.Empty() {
			continue
		}
		var svg strings.Builder
		if err := f.Write(&svg, chart.SVG); err != nil {
			return err
		}
		// The SVG writer escapes every label.
		sec.Figures = append(sec.Figures, drawnFigure{template.HTML(svg.String()), f.caption})
		path := filepath.Join(dir, sec.prefix+f.name+"."+string(format))
		if err := atomicfile.Write(path, func(w io.Writer) error { return f.Write(w, format) }); err != nil {
			return err
		}
	}
	return nil
}
