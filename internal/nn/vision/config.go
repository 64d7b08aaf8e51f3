package vision

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// config is config.json, in the layouts of both libraries.
type config struct {
	ModelType     string     `json:"model_type"`
	Architectures []string   `json:"architectures"`
	Labels        labelNames `json:"id2label"`
	Channels      int        `json:"num_channels"`
	Activation    string     `json:"hidden_act"`

	DownsampleFirstStage bool `json:"downsample_in_first_stage"`
	DownsampleFirstConv  bool `json:"downsample_in_bottleneck"`

	Heads   int     `json:"num_attention_heads"`
	Epsilon float32 `json:"layer_norm_eps"`

	Architecture string `json:"architecture"`
	// Pooling only informs: timm builds a network from its Arguments.
	Pooling    string                     `json:"global_pool"`
	Arguments  map[string]json.RawMessage `json:"model_args"`
	LabelNames labelNames                 `json:"label_names"`
	Timm       *timmInput                 `json:"pretrained_cfg"`
}

// labelNames are by class. A file has a list, or an object with numbers for keys.
type labelNames map[int]string

func (l *labelNames) UnmarshalJSON(text []byte) error {
	var list []string
	if json.Unmarshal(text, &list) != nil {
		return json.Unmarshal(text, (*map[int]string)(l))
	}
	*l = maps.Collect(slices.All(list))
	return nil
}

// UnmarshalJSON starts from the libraries' defaults.
func (c *config) UnmarshalJSON(text []byte) error {
	type fields config
	*c = config{Channels: 3, Heads: 12, Epsilon: 1e-12}
	if err := json.Unmarshal(text, (*fields)(c)); err != nil || c.Timm != nil || !c.isTimm() {
		return err
	}
	return json.Unmarshal(text, &c.Timm) // timm's older layout is flat
}

// timmArguments are the model_args that change a network in ways that its tensors do not show, with the values that are built.
var timmArguments = map[string][]string{
	"global_pool": {`"avg"`, `"fast"`, `"fastavg"`, `"max"`, `"fastmax"`}, "output_stride": {"32"}, "act_layer": {`"relu"`},
	"norm_layer": {`"batchnorm"`, `"batchnorm2d"`}, "aa_layer": {"null"}, "replace_stem_pool": {"false"}, "block_args": {"null", "{}"},
}

// The tensors show these, or they act only in training.
var harmlessArguments = strings.Fields(`num_classes in_chans layers channels cardinality base_width stem_width stem_type block_reduce_first
	down_kernel_size avg_down drop_rate drop_path_rate drop_block_rate zero_init_last`)

func (c *config) checkArguments() error {
	for _, name := range slices.Sorted(maps.Keys(c.Arguments)) {
		if value := string(c.Arguments[name]); !slices.Contains(harmlessArguments, name) && !slices.Contains(timmArguments[name], value) {
			return fmt.Errorf("its model_args set %.40q to %.40s: %s", name, value, others)
		}
	}
	if c.Arguments["global_pool"] == nil && !slices.Contains([]string{"", "avg", "fast", "fastavg"}, c.Pooling) {
		return fmt.Errorf("its global_pool is %.20q, but timm would load it with the average: set global_pool in its model_args", c.Pooling)
	}
	return nil
}

// pooling names the operator before the head.
func (c *config) pooling() string {
	if strings.Contains(string(c.Arguments["global_pool"]), "max") {
		return "GlobalMaxPool"
	}
	return "GlobalAveragePool"
}

const others = "bfml builds timm's ResNets, and the ResNet and ViT of transformers; export any other to ONNX"

// The letters are stems and shortcuts that the tensors reveal. Other variants add layers that they may not.
var timmResNets = regexp.MustCompile(`^(wide_)?resne(t|xt)\d+[cdst]?(_\d+x\d+d|_2)?$`)

func (c *config) isTimm() bool { return c.Architecture != "" }

func (c *config) check() error {
	isClassifier := func(name string) bool { return strings.HasSuffix(name, "ForImageClassification") }
	switch {
	case c.isTimm() && !timmResNets.MatchString(c.Architecture):
		return fmt.Errorf("its architecture is %.40q: %s", c.Architecture, others)
	case c.isTimm():
		return c.checkArguments()
	case c.ModelType != "resnet" && c.ModelType != "vit":
		return fmt.Errorf("its architecture is %.40q: %s", c.ModelType, others)
	case len(c.Architectures) > 0 && !slices.ContainsFunc(c.Architectures, isClassifier):
		return fmt.Errorf("it is a %.40s, which has no classifier head", c.Architectures[0])
	case c.Activation != "" && activations[c.Activation].op == "":
		return fmt.Errorf("its activation is %.40q: %s", c.Activation, others)
	}
	return nil
}

// imageNet has a line for each class of ILSVRC 2012 (Russakovsky et al. 2015): its WordNet id and its name.
//
//go:embed imagenet.txt
var imageNet string

const imageNetClasses = 1000

// ImageNet returns the WordNet ids and the names of ImageNet's classes.
func ImageNet() (ids, names []string) {
	for line := range strings.Lines(imageNet) {
		id, name, _ := strings.Cut(strings.TrimSpace(line), " ")
		ids, names = append(ids, id), append(names, name)
	}
	return ids, names
}

func (c *config) classNames(classes int) (names []string) {
	sources := []labelNames{c.LabelNames}
	if c.Timm != nil {
		sources = append(sources, c.Timm.LabelNames, c.Timm.OldLabelNames)
	}
	for _, source := range append(sources, c.Labels) {
		// A class that an object leaves out goes by its number.
		isInRange := len(source) > 0 && slices.Max(slices.Collect(maps.Keys(source))) == classes-1
		if isInRange && source[0] != "LABEL_0" {
			for class := range classes {
				names = append(names, cmp.Or(source[class], strconv.Itoa(class)))
			}
			return names
		}
	}
	if c.isTimm() && classes == imageNetClasses { // timm's own rule
		_, names = ImageNet()
	}
	return names
}
