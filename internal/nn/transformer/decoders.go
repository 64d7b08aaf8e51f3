package transformer

import (
	"cmp"
	"fmt"
	"math"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// decoderFile is the part of config.json that only decoders have.
type decoderFile struct {
	GPTWidth      int     `json:"n_embd,omitempty"`
	GPTHidden     int     `json:"n_inner,omitempty"`
	GPTLayers     int     `json:"n_layer,omitempty"`
	GPTHeads      int     `json:"n_head,omitempty"`
	GPTPositions  int     `json:"n_positions,omitempty"`
	GPTActivation string  `json:"activation_function,omitempty"`
	GPTEpsilon    float32 `json:"layer_norm_epsilon,omitempty"`
	ScaleScores   *bool   `json:"scale_attn_weights,omitempty"`
	ScaleByLayer  bool    `json:"scale_attn_by_inverse_layer_idx,omitempty"`

	KeyHeads        int     `json:"num_key_value_heads,omitempty"`
	HeadWidth       int     `json:"head_dim,omitempty"`
	RMSEpsilon      float32 `json:"rms_norm_eps,omitempty"`
	AttentionBias   bool    `json:"attention_bias,omitempty"`
	FeedForwardBias bool    `json:"mlp_bias,omitempty"`
	SlidingWindow   bool    `json:"use_sliding_window,omitempty"`
	// Older files spread over the first three what newer ones have in the last.
	Theta          float64     `json:"rope_theta,omitempty"`
	RotaryShare    float64     `json:"partial_rotary_factor,omitempty"`
	RotaryScaling  *rotaryFile `json:"rope_scaling,omitempty"`
	RotarySettings *rotaryFile `json:"rope_parameters,omitempty"`
}

type rotaryFile struct {
	Kind       string  `json:"rope_type"`
	OlderKind  string  `json:"type"`
	Theta      float64 `json:"rope_theta"`
	Share      float64 `json:"partial_rotary_factor"`
	Factor     float64 `json:"factor"`
	LowFactor  float64 `json:"low_freq_factor"`
	HighFactor float64 `json:"high_freq_factor"`
	Positions  float64 `json:"original_max_position_embeddings"`
}

func (f *configFile) describeGPT2(c *Config) (activation string) {
	c.Width, c.Layers, c.Heads = cmp.Or(f.Width, f.GPTWidth, 768), cmp.Or(f.Layers, f.GPTLayers, 12), cmp.Or(f.Heads, f.GPTHeads, 12)
	c.Hidden, c.Epsilon = cmp.Or(f.GPTHidden, 4*c.Width), cmp.Or(f.GPTEpsilon, 1e-5)
	c.Vocabulary, c.Positions = cmp.Or(f.Vocabulary, 50257), cmp.Or(f.Positions, f.GPTPositions, 1024)
	return cmp.Or(f.GPTActivation, "gelu_new")
}

func (f *configFile) describeLlama(c *Config) (activation string) {
	c.Width, c.Layers, c.Heads = cmp.Or(f.Width, 4096), cmp.Or(f.Layers, 32), cmp.Or(f.Heads, 32)
	c.sharedHeads, c.ownHeadWidth = f.KeyHeads, f.HeadWidth
	c.Epsilon, c.untiedDecoder = cmp.Or(f.RMSEpsilon, 1e-6), f.Tied == nil || !*f.Tied
	if u := &c.unbiased; c.Family == Qwen2 {
		c.Hidden, c.Vocabulary, c.Positions = cmp.Or(f.Hidden, 22016), cmp.Or(f.Vocabulary, 151936), cmp.Or(f.Positions, 32768)
		u.output, u.feedForward = true, true
	} else {
		c.Hidden, c.Vocabulary, c.Positions = cmp.Or(f.Hidden, 11008), cmp.Or(f.Vocabulary, 32000), cmp.Or(f.Positions, 2048)
		u.projections, u.output, u.feedForward = !f.AttentionBias, !f.AttentionBias, !f.FeedForwardBias
	}
	return cmp.Or(f.Activation, "silu")
}

// rotaryFrequencies returns the angle per position for each pair of a head's coordinates. It rounds where transformers does.
func (f *decoderFile) rotaryFrequencies(headWidth int) ([]float32, error) {
	r := cmp.Or(f.RotaryScaling, f.RotarySettings, &rotaryFile{})
	kind, theta := cmp.Or(r.Kind, r.OlderKind, "default"), cmp.Or(r.Theta, f.Theta, 10000)
	if cmp.Or(r.Share, f.RotaryShare, 1) != 1 || headWidth%2 != 0 {
		return nil, fmt.Errorf("config.json has a partial_rotary_factor or an odd head_dim, which is not supported")
	}
	frequencies := make([]float32, headWidth/2)
	for i := range frequencies {
		frequency := float64(1 / float32(math.Pow(theta, float64(float32(2*i)/float32(headWidth)))))
		switch kind {
		case "default":
		case "linear":
			frequency /= r.Factor
		case "llama3": // slows the long waves, and leaves the short ones
			kept := min(max((r.Positions*frequency/(2*math.Pi)-r.LowFactor)/(r.HighFactor-r.LowFactor), 0), 1)
			frequency *= kept + (1-kept)/r.Factor
		default:
			return nil, fmt.Errorf("config.json has the rope_type %q; only default, linear and llama3 are supported", kind)
		}
		if frequencies[i] = float32(frequency); !(frequency > 0) || math.IsInf(frequency, 0) {
			return nil, fmt.Errorf("config.json lacks a positive rope_theta or factor for the rope_type %q", kind)
		}
	}
	return frequencies, nil
}

// turnWidth is that of what turn writes.
func (c *Config) turnWidth() int { return 2 * c.headWidth() }

// turn writes the factors of a position's rotation: for each coordinate of a head its own, and then that of its partner.
func (c *Config) turn(dst []float32, position int) {
	half := len(c.frequencies)
	for i, frequency := range c.frequencies {
		sin, cos := math.Sincos(float64(float32(position) * frequency))
		dst[i], dst[half+i], dst[2*half+i], dst[3*half+i] = float32(cos), float32(cos), float32(-sin), float32(sin)
	}
}

// rotate turns each of the heads that lie side by side in row. A coordinate's partner is in the head's other half.
func rotate(row, turn []float32, spare *grid) {
	width := len(turn) / 2
	heads, half := len(row)/width, width/2
	spare.resize(1, len(row))
	multiply := func(n int, dst, a, factors []float32) {
		kernels.Function{Op: kernels.Multiply}.Map(heads, n, kernels.Rows{Data: dst, Row: width, Step: 1}, kernels.Rows{Data: a, Row: width, Step: 1}, kernels.Rows{Data: factors, Step: 1})
	}
	multiply(half, spare.data, row[half:], turn[width:])
	multiply(half, spare.data[half:], row, turn[width+half:])
	multiply(width, row, row, turn)
	kernels.Axpy(1, spare.data[:len(row)], row)
}
