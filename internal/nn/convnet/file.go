package convnet

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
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

// Export returns the weights as a PyTorch state_dict, and the metadata that Load needs.
func (n *Net) Export() (map[string]tensorfile.Tensor, map[string]string) {
	tensors := map[string]tensorfile.Tensor{}
	for _, layer := range n.storedLayers() {
		w, outs := *layer.w, layer.shape[0]
		weights := make([]float32, len(w)-outs)
		layer.pairs(len(weights), func(stored, held int) { weights[stored] = w[held] })
		tensors[layer.name+".weight"] = tensorfile.Tensor{Shape: layer.shape, Data: weights}
		tensors[layer.name+".bias"] = tensorfile.Tensor{Shape: []int{outs}, Data: w[len(weights):]}
	}
	return tensors, map[string]string{
		"bfml_format": fileVersion,
		"shape":       n.Spec.Shape.String(),
		"mean":        fmt.Sprint(n.Spec.Mean),
		"std":         fmt.Sprint(n.Spec.Std),
	}
}

// Load reads a network. Its sizes come from the tensors.
func Load(file *tensorfile.File) (*Net, error) {
	spec, err := ReadSpec(file)
	if err != nil {
		return nil, err
	}
	net, err := layOut(spec)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file.Name(), err)
	}
	for _, layer := range net.storedLayers() {
		if *layer.w, err = layer.read(file); err != nil {
			return nil, err
		}
	}
	return net, nil
}

// read transposes a few outputs' weights at a time, which spares a second copy of the layer.
func (l storedLayer) read(file *tensorfile.File) ([]float32, error) {
	name, outs, taps := l.name+".weight", l.shape[0], 1
	if stored, _ := file.Shape(name); !slices.Equal(stored, l.shape) {
		return file.Read(name, l.shape...) // for its error
	}
	for _, n := range l.shape[1:] {
		taps *= n
	}
	const slabRows = 32
	w, area := kernels.Aligned[float32]((taps+1)*outs), taps/l.channels
	if _, err := file.ReadInto(w[taps*outs:], l.name+".bias", outs); err != nil {
		return nil, err
	}
	slab := make([]float32, min(slabRows, outs)*taps)
	for out := 0; out < outs; out += slabRows {
		rows := min(slabRows, outs-out)
		if err := file.ReadAt(slab[:rows*taps], name, out*taps); err != nil {
			return nil, err
		}
		for channel := range l.channels {
			kernels.Transpose(rows, area, slab[channel*area:], taps, w[channel*outs+out:], l.channels*outs)
		}
	}
	// The sum of squares is finite only if every weight is.
	if squares := kernels.Dot(w, w); squares-squares != 0 {
		if i := slices.IndexFunc(w, func(v float32) bool { return v-v != 0 }); i >= 0 {
			return nil, fmt.Errorf("%s: %s holds the weight %v", file.Name(), l.name, w[i])
		}
	}
	return w, nil
}

// ReadSpec returns the architecture that a file holds.
func ReadSpec(file *tensorfile.File) (Spec, error) {
	spec, err := readSpec(file)
	if err != nil {
		return spec, fmt.Errorf("%s: %w", file.Name(), err)
	}
	return spec, nil
}

func readSpec(file *tensorfile.File) (Spec, error) {
	spec := Spec{Shape: raster.ImageShape{Channels: 1, Height: 28, Width: 28}, Mean: MNISTMean, Std: MNISTStd}
	metadata := file.Metadata()
	if metadata["head"] != "" {
		return spec, errors.New("this is a head for a pretrained network, and not one of bfml's CNNs")
	}
	if version, stated := metadata["bfml_format"]; stated && version != fileVersion {
		return spec, fmt.Errorf("model format %.20q needs a newer bfml", version)
	}
	var err error
	if text, stated := metadata["shape"]; stated {
		if spec.Shape, err = raster.ParseImageShape(text); err != nil {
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
		shape, found := file.Shape(convName(len(spec.Blocks)) + ".weight")
		if !found || len(shape) != 4 {
			break
		}
		spec.Blocks = append(spec.Blocks, Block{Filters: shape[0], Kernel: shape[2]})
	}
	shape, _ := file.Shape("fc2.weight")
	if len(shape) != 2 {
		return spec, errors.New("there is no matrix fc2.weight, so this is not one of bfml's CNNs: export other networks to ONNX")
	}
	spec.Classes, spec.Hidden = shape[0], shape[1]
	// Running without a layer that the file has would give wrong answers silently.
	known := []string{"fc1", "fc2"}
	for i := range spec.Blocks {
		known = append(known, convName(i))
	}
	for _, name := range file.Names() {
		if layer := strings.TrimSuffix(strings.TrimSuffix(name, ".weight"), ".bias"); !slices.Contains(known, layer) {
			return spec, fmt.Errorf("the tensor %.40q has no place in bfml's CNNs: export other networks to ONNX", name)
		}
	}
	return spec, nil
}
