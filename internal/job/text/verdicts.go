package text

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
)

// Verdicts is what classify prints for texts.
type Verdicts struct {
	Format     int      `json:"format"`
	Model      string   `json:"model"`
	Data       *string  `json:"data"`
	StandIns   []string `json:"stand_ins,omitempty"`
	Labels     []string `json:"class_names"`
	MultiLabel bool     `json:"multi_label,omitempty"`
	// Regression marks logits that are values, and no classes'.
	Regression bool `json:"regression,omitempty"`
	// Means were subtracted from the logits, to calibrate a template on these texts.
	Means            []float32        `json:"calibration,omitempty"`
	MaxTokens        int              `json:"max_tokens"`
	Truncated        int              `json:"truncated_texts"`
	Accuracy         *float64         `json:"accuracy,omitempty"`
	Loss             *float64         `json:"loss,omitempty"`
	MajorityAccuracy *float64         `json:"accuracy_majority,omitempty"`
	MacroF1          *float64         `json:"f1,omitempty"`
	Recalls          []results.Number `json:"recall,omitempty"`
	Results          []Verdict        `json:"results"`

	texts []datasets.Text
}

// Verdict is that on one text.
type Verdict struct {
	Label     int       `json:"label"`
	Name      string    `json:"name"`
	TrueLabel *int      `json:"true_label,omitempty"`
	Logits    []float32 `json:"logits"`
	// Probabilities are empty for a regression, or a lone output.
	Probabilities []float64 `json:"probabilities,omitempty"`
	IDs           []int32   `json:"ids"`
}

// judge completes the results from all their logits. Classes are nil where they are not known.
func (v *Verdicts) judge(logits []float32, classes []int) {
	var predicted []int
	for i := range v.Results {
		r := &v.Results[i]
		r.Logits = logits[i*len(v.Labels):][:len(v.Labels)]
		r.Label = softmax.Top(r.Logits)
		r.Name, predicted = v.Labels[r.Label], append(predicted, r.Label)
		for class, logit := range r.Logits {
			if v.MultiLabel {
				r.Probabilities = append(r.Probabilities, softmax.Probability([]float32{logit, 0}, 0))
			} else if len(r.Logits) > 1 && !v.Regression {
				r.Probabilities = append(r.Probabilities, softmax.Probability(r.Logits, class))
			}
		}
		if classes != nil {
			r.TrueLabel = &classes[i]
		}
	}
	if classes == nil {
		return
	}
	tally, head := transformer.NewTally(len(v.Labels), predicted, classes), transformer.Config{MultiLabel: v.MultiLabel}
	v.Accuracy, v.Loss = new(tally.Accuracy()), new(head.Loss(logits, classes))
	v.MacroF1, v.MajorityAccuracy = new(tally.MacroF1()), new(tally.MajorityShare())
	for _, recall := range tally.Recalls() {
		v.Recalls = append(v.Recalls, results.Number(recall))
	}
}

// Print lists every text, unless they are many and their labels are known.
func (v *Verdicts) Print(w io.Writer) {
	const maxScoredRows = 20
	if v.Accuracy == nil || len(v.texts) <= maxScoredRows {
		rows := results.Table{Header: []string{"label", "probability", "text"}}
		if v.Accuracy != nil {
			rows.Header = slices.Insert(rows.Header, 2, "true label")
		}
		for i, r := range v.Results {
			row := v.likelyLabels(&r)
			if r.Probabilities == nil {
				rows.Header[1], row = "score", []string{program.Printable(strings.Join(v.Labels, " ")), strings.Trim(fmt.Sprint(r.Logits), "[]")}
			}
			if r.TrueLabel != nil {
				row = append(row, program.Printable(v.Labels[*r.TrueLabel]))
			}
			rows.Rows = append(rows.Rows, append(row, table.QuoteAll(v.texts[i].Parts())))
		}
		rows.Print(w)
	}
	if v.Accuracy != nil {
		fmt.Fprintf(w, "Accuracy %.2f%% and loss %.6g on %d texts.\n", 100**v.Accuracy, *v.Loss, len(v.texts))
		fmt.Fprintf(w, "The majority label alone gets %.2f%%. Macro F1 %.2f%%; recall %s.\n", 100**v.MajorityAccuracy, 100**v.MacroF1, describeRecalls(v.Labels, v.Recalls))
	}
	for _, standIn := range v.StandIns {
		fmt.Fprintln(w, standIn)
	}
	switch {
	case v.Accuracy != nil:
		fmt.Fprintf(w, "To make a classifier from these labels, run: bfml prompt --data %s --out run\n", shellWord(*v.Data))
	case v.Results[0].Probabilities != nil:
		fmt.Fprintln(w, "A probability is the model's own estimate. To measure how often it is right, run this with --data and a file of labelled texts.")
	}
}

// likelyLabels returns two cells: the top label with any others above one half, and their probabilities.
func (v *Verdicts) likelyLabels(r *Verdict) []string {
	var names, shares []string
	for class, p := range r.Probabilities {
		if class == r.Label || p > 0.5 {
			names, shares = append(names, program.Printable(v.Labels[class])), append(shares, fmt.Sprintf("%.3f", p))
		}
	}
	return []string{strings.Join(names, ", "), strings.Join(shares, ", ")}
}
