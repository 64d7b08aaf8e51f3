package vision

import (
	_ "embed"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// config is config.json, in the layouts of both libraries.
type config struct {
	ModelType     string            `json:"model_type"`
	Architectures []string          `json:"architectures"`
	Labels        map[string]string `json:"id2label"`
	Channels      int               `json:"num_channels"`
	Activation    string            `json:"hidden_act"`

	DownsampleFirstStage bool `json:"downsample_in_first_stage"`
	DownsampleFirstConv  bool `json:"downsample_in_bottleneck"`

	Heads   int     `json:"num_attention_heads"`
	Epsilon float32 `json:"layer_norm_eps"`

	Architecture string   `json:"architecture"`
	LabelNames   []string `json:"label_names"`
	Pooling      string   `json:"global_pool"`
	// Arguments change a timm network in ways that its tensors do not show.
	Arguments struct {
		OutputStride int    `json:"output_stride"`
		Activation   string `json:"act_layer"`
	} `json:"model_args"`
	Timm timmInput `json:"pretrained_cfg"`
}

// newConfig has the libraries' defaults.
func newConfig() config {
	return config{Channels: 3, Heads: 12, Epsilon: 1e-12, Pooling: "avg", Timm: timmInput{Interpolation: "bilinear", CropShare: 0.875, CropMode: "center"}}
}

// The letters are stems and shortcuts that the tensors reveal. Other variants add layers that they may not.
var timmResNets = regexp.MustCompile(`^(wide_)?resne(t|xt)\d+[cdst]?(_\d+x\d+d|_2)?$`)

func (c *config) isTimm() bool { return c.Architecture != "" }

func (c *config) check() error {
	const others = "bfml builds timm's ResNets, and the ResNet and ViT of transformers; export any other to ONNX"
	isClassifier := func(name string) bool { return strings.HasSuffix(name, "ForImageClassification") }
	switch {
	case c.isTimm() && !timmResNets.MatchString(c.Architecture):
		return fmt.Errorf("its architecture is %.40q: %s", c.Architecture, others)
	case c.isTimm() && (c.Pooling != "avg" || c.Arguments.OutputStride%32 != 0 || c.Arguments.Activation != "" && c.Arguments.Activation != "relu"):
		return fmt.Errorf("its pooling, stride or activation is not a standard ResNet's: %s", others)
	case c.isTimm():
		return nil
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
	switch {
	case len(c.LabelNames) == classes:
		return c.LabelNames
	case len(c.Labels) == classes && c.Labels["0"] != "LABEL_0":
		for class := range classes {
			names = append(names, c.Labels[strconv.Itoa(class)])
		}
	case c.isTimm() && classes == imageNetClasses: // timm's own rule
		_, names = ImageNet()
	}
	return names
}
