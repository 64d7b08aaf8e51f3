package inference

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// v2 is the Open Inference Protocol over REST, without its extensions.
type v2 struct {
	input tensorMetadata
	// outputs are asked for by name, since MLServer's runtimes otherwise give only a label.
	outputs []requestedOutput
}

type requestedOutput struct {
	Name string `json:"name"`
}

type tensorMetadata struct {
	Name     string `json:"name"`
	Datatype string `json:"datatype"`
	// Shape has −1 for a free length.
	Shape []int `json:"shape"`
}

var v2Path = regexp.MustCompile(`^(.*/v2/models/[^/]+(?:/versions/[^/]+)?)(?:/infer)?/?$`)

func v2Addresses(u *url.URL) (metadata, infer string, isV2 bool) {
	parts := v2Path.FindStringSubmatch(u.Path)
	if parts == nil {
		return "", "", false
	}
	model := *u
	model.Path = parts[1]
	return model.String(), model.JoinPath("infer").String(), true
}

// readMetadata gives a model that describes no input, as MLServer allows, the usual one.
func (c *client) readMetadata(ctx context.Context, address, output string) (v2, error) {
	reply, err := c.send(ctx, address, nil, 0)
	if err != nil {
		return v2{}, err
	}
	var model struct {
		Inputs  []tensorMetadata
		Outputs []requestedOutput
	}
	switch err := json.Unmarshal(reply, &model); {
	case err != nil:
		return v2{}, fmt.Errorf("the reply is not a model's metadata: %s", c.quote(reply))
	case len(model.Inputs) > 1:
		return v2{}, fmt.Errorf("the model has %d inputs: want one image", len(model.Inputs))
	case len(model.Inputs) == 0:
		model.Inputs = []tensorMetadata{{Name: "input-0"}}
	}
	if output != "" {
		model.Outputs = []requestedOutput{{output}}
	}
	return v2{model.Inputs[0], model.Outputs}, nil
}

func (p v2) encode(batch tensor) []byte {
	head, _ := json.Marshal(tensorMetadata{p.input.Name, cmp.Or(p.input.Datatype, "FP32"), batch.dims}) // text and integers cannot fail
	text := fmt.Appendf(nil, `{"inputs":[%s,"data":`, head[:len(head)-1])
	text = append(batch.appendNested(text, batch.values, []int{len(batch.values)}), "}]"...)
	if len(p.outputs) > 0 {
		outputs, _ := json.Marshal(p.outputs)
		text = fmt.Appendf(text, `,"outputs":%s`, outputs)
	}
	return append(text, '}')
}

func (p v2) decode(reply []byte, _ int) ([]float64, error) {
	var response struct {
		Outputs []struct {
			tensorMetadata
			Data json.RawMessage
		}
	}
	if err := json.Unmarshal(reply, &response); err != nil || len(response.Outputs) == 0 {
		return nil, errors.New(`it has no list of "outputs"`)
	}
	outputs := map[string]json.RawMessage{}
	for _, output := range response.Outputs {
		// An axis that is neither the batch's nor the classes' belongs to a map, such as a segmentation.
		if lengths := slices.DeleteFunc(output.Shape, func(n int) bool { return n == 1 }); len(lengths) <= 2 {
			outputs[output.Name] = output.Data
		}
	}
	if len(p.outputs) == 1 {
		return scoresAmong(outputs, p.outputs[0].Name)
	}
	return scoresAmong(outputs, "")
}

// plainJSON is the row format of TensorFlow Serving, which KServe's v1 protocol and MLflow take too.
type plainJSON struct{ output string }

func (plainJSON) encode(batch tensor) []byte {
	return append(batch.appendNested([]byte(`{"instances":`), batch.values, batch.dims), '}')
}

func (p plainJSON) decode(reply []byte, images int) ([]float64, error) {
	var fields map[string]json.RawMessage
	if json.Unmarshal(reply, &fields) == nil {
		if fields["predictions"] == nil {
			return scoresAmong(fields, p.output)
		}
		reply = fields["predictions"]
	}
	var rows []json.RawMessage
	if json.Unmarshal(reply, &rows) != nil || len(rows) != images {
		return nil, fmt.Errorf(`it has no list of %d "predictions"`, images)
	}
	var all []float64
	for i, row := range rows {
		var named map[string]json.RawMessage
		if json.Unmarshal(row, &named) != nil || named == nil {
			named = map[string]json.RawMessage{"predictions": row}
		}
		numbers, err := scoresAmong(named, p.output)
		if err != nil {
			return nil, err
		}
		if len(all) != i*len(numbers) {
			return nil, errors.New("its rows differ in length")
		}
		all = append(all, numbers...)
	}
	return all, nil
}

// outputNames are what the scores may be called, the most telling first.
var outputNames = []*regexp.Regexp{regexp.MustCompile(`(?i)^[^a-z]*(?:output_)?logit`), regexp.MustCompile(`(?i)prob|score|softmax`), regexp.MustCompile(`(?i)label|class|pred`)}

// scoresAmong reads the chosen output, or the only one, or else the one that is named as scores are.
func scoresAmong(outputs map[string]json.RawMessage, chosen string) ([]float64, error) {
	if chosen != "" && outputs[chosen] == nil {
		return nil, fmt.Errorf("it has no row of scores named %.40q", chosen)
	} else if chosen != "" {
		outputs = map[string]json.RawMessage{chosen: outputs[chosen]}
	}
	numeric, problem := map[string][]float64{}, errors.New("it has no row of scores")
	for _, name := range slices.Sorted(maps.Keys(outputs)) {
		numbers, err := flatten(outputs[name])
		if err != nil {
			problem = fmt.Errorf("its %.40q %w", name, err)
			continue
		}
		numeric[name] = numbers
	}
	names := slices.Sorted(maps.Keys(numeric))
	switch {
	case len(names) == 0:
		return nil, problem
	case len(outputs) == 1:
		return numeric[names[0]], nil
	}
	for _, telling := range outputNames {
		if matching := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !telling.MatchString(name) }); len(matching) == 1 {
			return numeric[matching[0]], checkUnranked(outputs, matching[0])
		}
	}
	return nil, fmt.Errorf("of its outputs %.200s, not just one is named as logits, probabilities, scores or labels are: choose one with --output", strings.Join(names, ", "))
}

var namesClasses = regexp.MustCompile(`(?i)label|class|ind(ex|ices)|(^|_)ids?$`)

// checkUnranked refuses scores that come with a class each, as the top few do: their place is then not their class.
func checkUnranked(outputs map[string]json.RawMessage, scores string) error {
	for name, output := range outputs {
		holdsScores := outputNames[0].MatchString(name) || outputNames[1].MatchString(name)
		if !holdsScores && name != scores && namesClasses.MatchString(name) && countValues(output) == countValues(outputs[scores]) {
			return fmt.Errorf("its %.40q gives a class for each of its %.40q, as for the top few: if those are in the order of all classes, choose them with --output", name, scores)
		}
	}
	return nil
}

// countValues counts the numbers and texts in nested lists.
func countValues(text json.RawMessage) (count int) {
	var items []json.RawMessage
	if json.Unmarshal(text, &items) != nil {
		return 1
	}
	for _, item := range items {
		count += countValues(item)
	}
	return count
}

// flatten reads a number, or nested lists of numbers.
func flatten(text json.RawMessage) (numbers []float64, err error) {
	for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return numbers, nil
		}
		if number, isNumber := token.(float64); isNumber {
			numbers = append(numbers, number)
		} else if err != nil || token != json.Delim('[') && token != json.Delim(']') {
			return nil, errors.New("holds something else than numbers")
		}
	}
}
