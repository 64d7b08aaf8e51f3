package main

import (
	"bytes"
	"context"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/bfml/bfml/internal/job/reproduce"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/run/results"
)

var storedRuns = []string{"worst", "krr", "attack", "prompt", "minimize"}

// enterStoredRuns changes to a copy of the folders that format 1 wrote.
func enterStoredRuns(t *testing.T) {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/runs-v1")); err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// holdsJSON reports whether whole has all that part has. Its objects may have more fields.
func holdsJSON(whole, part json.RawMessage) bool {
	var wholeFields, partFields map[string]json.RawMessage
	var wholeList, partList []json.RawMessage
	switch {
	case bytes.Equal(whole, part):
		return true
	case json.Unmarshal(whole, &wholeFields) == nil && json.Unmarshal(part, &partFields) == nil:
		for name, value := range partFields {
			if !holdsJSON(wholeFields[name], value) {
				return false
			}
		}
		return true
	}
	return json.Unmarshal(whole, &wholeList) == nil && json.Unmarshal(part, &partList) == nil && slices.EqualFunc(wholeList, partList, holdsJSON)
}

func TestFormatOneResultsOpenWhole(t *testing.T) {
	enterStoredRuns(t)
	for _, dir := range storedRuns {
		document, err := results.Load(dir)
		if err != nil {
			t.Fatal(err)
		}
		var rewritten strings.Builder
		if err := document.WriteJSON(&rewritten); err != nil || !holdsJSON([]byte(rewritten.String()), []byte(fileText(t, filepath.Join(dir, results.ResultFile)))) {
			t.Errorf("%s lost something: %s (%v)", dir, &rewritten, err)
		}
		if run := document.Runs[0]; run.BestAt(run.Cost) != float64(run.Best) {
			t.Errorf("%s: the trace does not end at the best value", dir)
		}
	}
}

func needStoredRounding(t *testing.T) {
	t.Helper()
	if runtime.GOARCH != "amd64" || kernels.Path() == "portable" {
		t.Skip("the journals were written with the rounding of x86 FMA")
	}
}

// A change that makes a method ask for other points breaks users' journals, and this test.
func TestFormatOneJournalsResume(t *testing.T) {
	needStoredRounding(t)
	enterStoredRuns(t)
	stored, err := results.Load("worst")
	if err != nil {
		t.Fatal(err)
	}
	resumed := mustOptimize(t, slices.Concat(stored.Command[1:], []string{"--out", "worst", "--resume", "--budget", "200"})...)
	for i, run := range resumed.Runs {
		if old := stored.Runs[i]; run.At["40"] != old.At["40"] || run.Cost < 199 || run.Best > old.Best {
			t.Errorf("%s went from %v to %v", run.Method, old.Best, run.Best)
		}
	}
}

func TestReportHasEachProblemsFigures(t *testing.T) {
	enterStoredRuns(t)
	mustRun(t, append([]string{"report", "--format", "pdf", "--out", "all.html", "worst"}, storedRuns...)...)
	for _, name := range []string{"1-convergence", "2-line-search", "4-spectrum", "5-success", "5-perturbation", "6-heldout-accuracy", "7-convergence"} {
		if !strings.HasPrefix(fileText(t, filepath.Join("all-figures", name+".pdf")), "%PDF") {
			t.Errorf("%s is no PDF", name)
		}
	}
	page := fileText(t, "all.html")
	for _, want := range []string{"2 folders compared", "exact solution", "data:image/png;base64,", "is a stand-in", "bfml worst --dim 12"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}

func TestReportRefusesWhatItCannotUse(t *testing.T) {
	enterStoredRuns(t)
	for path, content := range map[string]string{
		"mine.html":          "<p>mine",
		"krr/result.json":    `{"format": 2}`,
		"prompt/result.json": fileText(t, "prompt/result.json")[:200],
		"attack/result.json": strings.Replace(fileText(t, "attack/result.json"), `"shape":[1,`, `"shape":[3,`, 1),
		"minimize/trace.csv": "method,seed,image,cost,best\nauto,1,,1,high\n",
	} {
		if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for cause, args := range map[string]string{
		"not a bfml report": "worst --out mine.html", "newer bfml": "krr", "not a bfml result": "prompt",
		"lacks its image": "attack", "line 2": "minimize", "holds no result.json": "nowhere",
	} {
		mustRefuse(t, exitFailure, cause, append([]string{"report"}, strings.Fields(args)...)...)
	}
	if fileText(t, "mine.html") != "<p>mine" {
		t.Error("the user's page was replaced")
	}
}

const hostileName = `<img src=x onerror=alert(1)>'$(echo)`

// hostileReport returns a page on runs whose folder, file and column names hold markup.
func hostileReport(t *testing.T) string {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("Windows forbids these file names")
	}
	enterStoredRuns(t)
	table := "=cmd|x,<script>b</script>,@y\n1,2,3\n2,1,5\n3,5,4\n4,3,9\n5,9,1\n7,7,2\n"
	if err := os.WriteFile(hostileName+".csv", []byte(table), 0o644); err != nil {
		t.Fatal(err)
	}
	mustRun(t, "krr", "--data", hostileName+".csv", "--budget", "50", "--out", hostileName)
	mustRun(t, append([]string{"report", "--out", "all.html", hostileName, hostileName}, storedRuns...)...)
	page, err := filepath.Abs("all.html")
	if err != nil {
		t.Fatal(err)
	}
	return page
}

func TestUsersTextStaysText(t *testing.T) {
	page := fileText(t, hostileReport(t))
	if strings.Contains(page, "<script") || strings.Contains(page, "<img src=x") || !strings.Contains(page, "&lt;script&gt;b") {
		t.Error("markup was not escaped")
	}
	for path, content := range folderContent(t, hostileName) {
		cells := strings.FieldsFunc(content, func(r rune) bool { return r == ',' || r == '\n' || r == '"' })
		if filepath.Ext(path) == ".csv" && slices.ContainsFunc(cells, func(cell string) bool { return cell[0] == '=' || cell[0] == '@' }) {
			t.Errorf("%s has a formula", path)
		}
	}
}

func TestReportInABrowser(t *testing.T) {
	browser, err := exec.LookPath("chromium")
	if err != nil || testing.Short() {
		t.Skip("needs chromium, and a long run")
	}
	page := hostileReport(t)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(browser), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-component-update", true), chromedp.WSURLReadTimeout(2*time.Minute))
	ctx, stopBrowser := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	defer stopBrowser()
	ctx, closeTab := chromedp.NewContext(ctx)
	defer closeTab()
	for _, width := range []int64{1280, 360} {
		if err := chromedp.Do(ctx, chromedp.EmulateViewport(width, 800), chromedp.Navigate("file://"+page)); err != nil {
			t.Fatal(err)
		}
		seen, err := chromedp.Run(ctx, chromedp.Evaluate[struct {
			Overflow, Fetched, Broken, Scripts, Figures int
			Command                                     string
		}](`({
			Overflow: document.documentElement.scrollWidth - innerWidth,
			Fetched: performance.getEntriesByType("resource").length,
			Broken: [...document.images].filter(image => !image.naturalWidth).length,
			Scripts: document.scripts.length,
			Figures: [...document.querySelectorAll("svg")].filter(svg => svg.getBoundingClientRect().width > 300).length,
			Command: document.querySelector("pre").textContent})`))
		if err != nil || seen.Overflow > 0 || seen.Fetched+seen.Broken+seen.Scripts > 0 || seen.Figures < 15 {
			t.Fatalf("%d pixels wide: %+v, %v", width, seen, err)
		}
		words, err := exec.CommandContext(ctx, "sh", "-c", `printf '%s\n' `+seen.Command).Output()
		if err != nil || !slices.Contains(strings.Split(string(words), "\n"), hostileName+".csv") {
			t.Errorf("the shell reads the command as %s (%v)", words, err)
		}
	}
}

func TestReproduceSetsOurFiguresBesideThePapers(t *testing.T) {
	if testing.Short() {
		t.Skip("reruns three tables")
	}
	var printed reproduce.Tables
	if err := json.Unmarshal([]byte(mustRun(t, "reproduce", "worst", "--trials", "1", "--json")), &printed); err != nil || len(printed.Tables) != 3 {
		t.Fatalf("%d tables, %v", len(printed.Tables), err)
	}
	compared := 0
	for _, table := range printed.Tables {
		for _, cell := range table.Cells {
			if slices.Contains([]string{"gd", "fs-ssd", "gs"}, cell.Method) {
				if compared++; math.Abs(float64(cell.Ours) / *cell.Paper - 1) > 0.03 {
					t.Errorf("%s, %s, %s: %g against %g", table.Title, cell.Method, cell.Column, cell.Ours, *cell.Paper)
				}
			}
		}
	}
	if compared != 46 {
		t.Errorf("%d cells compared", compared)
	}
	mustRefuse(t, exitUsage, "invalid argument", "reproduce", "everything")
}
