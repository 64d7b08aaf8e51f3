package convnet

import (
	"fmt"
	"strconv"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/kernels"
	"github.com/bfml/bfml/internal/tensorfile"
)

// fileVersion is stored under "bfml_format". PyTorch's own files have none.
const fileVersion = "1"

// storedLayer ties a layer's weights to a PyTorch module, which holds [out, channels, area]
// where the layer holds [area, channels, out].
type storedLayer struct {
	name     string
	shape    []int
	channels int
	w        *[]float32
}

func (n *Net) storedLayers() []storedLayer {
	var layers []storedLayer
	channels := n.Spec.Shape.Channels
	for i, conv := range n.Convs {
		layers = append(layers, storedLayer{convName(i), []int{conv.Filters, channels, conv.Kernel, conv.Kernel}, channels, &conv.W})
		channels = conv.Filters
	}
	return append(layers,
		storedLayer{"fc1", []int{n.Hidden.Out, n.Hidden.In}, channels, &n.Hidden.W},
		storedLayer{"fc2", []int{n.Output.Out, n.Output.In}, 1, &n.Output.W})
}

func convName(i int) string { return "conv" + strconv.Itoa(i+1) }

// pairs yields, for each of count weights, its index in the file and in the layer.
func (l storedLayer) pairs(count int, visit func(stored, held int)) {
	outs := l.shape[0]
	area := count / outs / l.channels
	for at := range area {
		for channel := range l.channels {
			for out := range outs {
				visit((out*l.channels+channel)*area+at, (at*l.channels+channel)*outs+out)
			}
		}
	}
}

// Export returns the weights as a PyTorch state_dict, with prefix before each name, and the
// metadata that Load needs.
func (n *Net) Export(prefix string) (map[string]tensorfile.Tensor, map[string]string) {
	tensors := map[string]tensorfile.Tensor{}
	for _, layer := range n.storedLayers() {
		w, outs := *layer.w, layer.shape[0]
		weights := make([]float32, len(w)-outs)
		layer.pairs(len(weights), func(stored, held int) { weights[stored] = w[held] })
		tensors[prefix+layer.name+".weight"] = tensorfile.Tensor{Shape: layer.shape, Data: weights}
		tensors[prefix+layer.name+".bias"] = tensorfile.Tensor{Shape: []int{outs}, Data: w[len(weights):]}
	}
	return tensors, map[string]string{
		"bfml_format": fileVersion,
		"shape":       n.Spec.Shape.String(),
		"mean":        fmt.Sprint(n.Spec.Mean),
		"std":         fmt.Sprint(n.Spec.Std),
	}
}

// Load reads the network whose tensor names start with prefix. Its sizes come from the tensors.
func Load(file *tensorfile.File, prefix string) (*Net, error) {
	spec, err := readSpec(file, prefix)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file.Name(), err)
	}
	net, err := layOut(spec)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file.Name(), err)
	}
	for _, layer := range net.storedLayers() {
		weights, err := file.Read(prefix+layer.name+".weight", layer.shape...)
		if err != nil {
			return nil, err
		}
		bias, err := file.Read(prefix+layer.name+".bias", layer.shape[0])
		if err != nil {
			return nil, err
		}
		w := kernels.Aligned[float32](len(weights) + len(bias))
		layer.pairs(len(weights), func(stored, held int) { w[held] = weights[stored] })
		copy(w[len(weights):], bias)
		for _, v := range w {
			if v-v != 0 {
				return nil, fmt.Errorf("%s: %s holds the weight %v", file.Name(), prefix+layer.name, v)
			}
		}
		*layer.w = w
	}
	return net, nil
}

func readSpec(file *tensorfile.File, prefix string) (Spec, error) {
	spec := Spec{Shape: datasets.ImageShape{Channels: 1, Height: 28, Width: 28}, Mean: MNISTMean, Std: MNISTStd}
	metadata := file.Metadata()
	if version, stated := metadata["bfml_format"]; stated && version != fileVersion {
		return spec, fmt.Errorf("model format %.20q needs a newer bfml", version)
	}
	var err error
	if text, stated := metadata["shape"]; stated {
		if spec.Shape, err = datasets.ParseImageShape(text); err != nil {
			return spec, err
		}
	}
	for key, value := range map[string]*float32{"mean": &spec.Mean, "std": &spec.Std} {
		if text, stated := metadata[key]; stated {
			if _, err := fmt.Sscan(text, value); err != nil {
				return spec, fmt.Errorf("the stated %s %.20q is not a number", key, text)
			}
		}
	}
	for {
		shape, found := file.Shape(prefix + convName(len(spec.Blocks)) + ".weight")
		if !found || len(shape) != 4 {
			break
		}
		spec.Blocks = append(spec.Blocks, Block{Filters: shape[0], Kernel: shape[2]})
	}
	shape, _ := file.Shape(prefix + "fc2.weight")
	if len(shape) != 2 {
		return spec, fmt.Errorf("there is no matrix %sfc2.weight, so this is not one of bfml's CNNs", prefix)
	}
	spec.Classes, spec.Hidden = shape[0], shape[1]
	return spec, nil
}
