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
	// Means were subtracted from the logits, to calibrate a template on these texts.
	Means     []float32 `json:"calibration,omitempty"`
	MaxTokens int       `json:"max_tokens"`
	Truncated int       `json:"truncated_texts"`
	Accuracy  *float64  `json:"accuracy,omitempty"`
	Loss      *float64  `json:"loss,omitempty"`
	Results   []Verdict `json:"results"`

	texts []datasets.Text
}

// Verdict is that on one text.
type Verdict struct {
	Label     int       `json:"label"`
	Name      string    `json:"name"`
	TrueLabel *int      `json:"true_label,omitempty"`
	Logits    []float32 `json:"logits"`
	// Probabilities are empty for a regression, which has one output.
	Probabilities []float64 `json:"probabilities,omitempty"`
	IDs           []int32   `json:"ids"`
}

// judge completes the results from all their logits. Classes are nil where they are not known.
func (v *Verdicts) judge(network *transformer.Model, logits []float32, classes []int) {
	v.MultiLabel = network.MultiLabel
	for i := range v.Results {
		r := &v.Results[i]
		r.Logits = logits[i*len(v.Labels):][:len(v.Labels)]
		r.Label = softmax.Top(r.Logits)
		r.Name = v.Labels[r.Label]
		for class, logit := range r.Logits {
			if v.MultiLabel {
				r.Probabilities = append(r.Probabilities, softmax.Probability([]float32{logit, 0}, 0))
			} else if len(r.Logits) > 1 {
				r.Probabilities = append(r.Probabilities, softmax.Probability(r.Logits, class))
			}
		}
		if classes != nil {
			r.TrueLabel = &classes[i]
		}
	}
	if classes != nil {
		v.Accuracy, v.Loss = new(transformer.Accuracy(logits, classes)), new(network.Loss(logits, classes))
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
				rows.Header[1], row = "score", []string{program.Printable(r.Name), fmt.Sprint(r.Logits[0])}
			}
			if r.TrueLabel != nil {
				row = append(row, program.Printable(v.Labels[*r.TrueLabel]))
			}
			rows.Rows = append(rows.Rows, append(row, table.Quote(v.texts[i].Body)))
		}
		rows.Print(w)
	}
	if v.Accuracy != nil {
		fmt.Fprintf(w, "Accuracy %.2f%% and loss %.6g on %d texts.\n", 100**v.Accuracy, *v.Loss, len(v.texts))
	}
	for _, standIn := range v.StandIns {
		fmt.Fprintln(w, standIn)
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
