package text

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/prompting"
)

func (t *tuner) print(w io.Writer, document *results.Document, out string) {
	p, run := &document.Problem, document.RunToUse()
	if p.Dim > 0 {
		document.Print(w)
		fmt.Fprintln(w)
	} else {
		for _, standIn := range p.StandIns {
			fmt.Fprintf(w, "%s\n\n", standIn)
		}
	}
	if !t.Task.Best || len(document.Runs) > 1 || run == nil {
		document.PromptScores().Print(w)
		fmt.Fprintln(w)
	}
	if run != nil {
		document.CandidateScores().Print(w)
		fmt.Fprintln(w)
	}
	t.printSetup(w, p)
	if run == nil {
		return
	}
	if p.HeldoutTexts > 0 {
		fmt.Fprintf(w, "Held-out recall: %s.\n", describeRecalls(p.Labels, run.HeldoutRecallKept))
	}
	fmt.Fprintln(w, verdict(p, run)+warning(p, run))
	if run.Kind != string(prompting.ModelAlone) || p.Head != string(prompting.CheckpointHead) {
		use := "Use it"
		if out == "" {
			use, out = "Add --out run to save it, and use it", "run"
		}
		fmt.Fprintf(w, "%s with:\n  bfml classify --prompt %s%s\n", use, shellWord(filepath.Join(out, keptDir)), strings.Repeat(` --text "..."`, max(len(p.Columns), 1)))
	}
	if !t.Task.Best {
		fmt.Fprintf(w, "This is the paper's experiment, which compares optimizers on the training loss of soft tokens. For a useful classifier, run:\n  bfml prompt --data %s%s --out best\n",
			shellWord(*p.Data), t.columnFlags())
	}
}

func (t *tuner) columnFlags() (flags string) {
	if c := t.Columns.TextColumn; c != "" {
		flags += " --text-column " + shellWord(c)
	}
	if c := t.Columns.LabelColumn; c != "" {
		flags += " --label-column " + shellWord(c)
	}
	return flags
}

func (t *tuner) printSetup(w io.Writer, p *results.Problem) {
	fmt.Fprintf(w, "Model %s, data %s.", *p.Model, *p.Data)
	if p.Dim > 0 {
		fmt.Fprintf(w, " Texts: %d in HF, %d of them in LF.", p.Samples, p.LFSamples)
	}
	fmt.Fprintln(w)
	if p.TruncatedTexts > 0 {
		fmt.Fprintf(w, "%d of the %d texts were cut to %d tokens; see --max-tokens.\n", p.TruncatedTexts, p.Samples+p.HeldoutTexts, p.MaxTokens)
	}
	switch head := prompting.Head(p.Head); {
	case p.Template != "":
		pairs := make([]string, len(p.Words))
		for i, word := range p.Words {
			pairs[i] = p.Labels[i] + "=" + word
		}
		fmt.Fprintf(w, "Template %q with the words %q, calibrated on the samples.\n", p.Template, strings.Join(pairs, ","))
	case t.Task.Best:
		fmt.Fprintln(w, "The head is linear in the frozen model's embeddings. This model has no template to fill, and so no prompt to tune.")
	case head == prompting.FittedHead:
		fmt.Fprintf(w, "The classifier head was fitted to the frozen features of %d other texts, once without a prompt and once with the untuned one.\n", p.HeadTexts)
	case head == prompting.RandomHead:
		fmt.Fprintln(w, "The classifier head is random and untrained.")
	}
	fmt.Fprintf(w, "%d labelled texts were used in all, %d of them for validation by %s. The %d held-out texts chose nothing.\n",
		p.LabelledTexts, p.ValidationTexts, strings.Replace(p.Metric, "f1", "macro F1", 1), p.HeldoutTexts)
}

func describeRecalls(labels []string, recalls []results.Number) string {
	var parts []string
	for class, recall := range recalls {
		if !math.IsNaN(float64(recall)) {
			parts = append(parts, fmt.Sprintf("%s %.1f%%", table.Quote(labels[class]), 100*recall))
		}
	}
	return strings.Join(parts, ", ")
}

var kindNames = map[prompting.Kind]string{
	prompting.ModelAlone: "the model without a prompt", prompting.TemplateAlone: "the calibrated template alone",
	prompting.TunedPrompt: "the tuned prompt", prompting.LinearHead: "the linear head",
	prompting.HeadAndWords:    "the linear head with the likeness to each label's word",
	prompting.HeadAndTemplate: "the linear head with the template", prompting.HeadAndPrompt: "the linear head with the tuned prompt",
}

// verdict says which classifier to use.
func verdict(p *results.Problem, run *results.Run) string {
	kind := prompting.Kind(run.Kind)
	if kind == prompting.ModelAlone || kind == prompting.TemplateAlone {
		if p.ValidationTexts == 0 {
			return fmt.Sprintf("No validation texts could show that tuning helped (see --validation): use %s.", kindNames[kind])
		}
		return fmt.Sprintf("Tuning did not help, as far as %d validation texts can tell: use %s.", p.ValidationTexts, kindNames[kind])
	}
	line := "Kept " + kindNames[kind]
	if p.ValidationTexts == 0 {
		line += ", which no validation texts have checked"
	}
	if p.HeldoutTexts > 0 {
		line += fmt.Sprintf(": it labels %.1f%% of %d unseen texts correctly", 100*run.HeldoutAccuracyKept, p.HeldoutTexts)
	}
	if gain := run.HeldoutAccuracyKept - p.HeldoutAccuracyNoPrompt; run.HeldoutGainError > 0 && p.Dim > 0 {
		line += fmt.Sprintf(", %+.1f ± %.1f points over the %s alone", 100*gain, 100*run.HeldoutGainError, run.Candidates[0].Kind)
	}
	return line + "."
}

// warning speaks up unless the classifier beats guessing by two standard errors in the metric.
func warning(p *results.Problem, run *results.Run) string {
	n, majority := float64(p.HeldoutTexts), float64(p.HeldoutAccuracyMajority)
	score, chance := float64(run.HeldoutAccuracyKept), majority
	if p.Metric == string(prompting.MacroF1) {
		// Guessing in the labels' proportions has a higher F1 than the majority label.
		score, chance = float64(run.HeldoutF1Kept), 1/float64(len(p.Labels))
	}
	if n == 0 || score > chance+2*math.Sqrt(chance*(1-chance)/n) {
		return ""
	}
	return fmt.Sprintf(" That is no clear gain over guessing; the majority label alone gets %.1f%%.", 100*majority)
}

var plainWord = regexp.MustCompile(`^[\w./:,@+-]+$`)

// shellWord quotes text for a POSIX shell.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(program.Printable(text), "'", `'\''`) + "'"
}
