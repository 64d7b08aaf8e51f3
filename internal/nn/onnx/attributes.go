package onnx

import (
	"maps"
	"slices"
	"strings"
)

// newestOpset is the last operator set that the operators here were checked against.
const newestOpset = 29

const (
	windowAttributes    = "auto_pad dilations kernel_shape pads strides "
	reductionAttributes = "axes keepdims noop_with_empty_axes"
)

// knownAttributes lists for each operator those that it honours, refuses by value, or that cannot change its first output in float32.
var knownAttributes = map[string]string{
	"Conv": windowAttributes + "group", "MaxPool": windowAttributes + "ceil_mode storage_order", "AveragePool": windowAttributes + "ceil_mode count_include_pad",
	"Gemm": "alpha beta transA transB", "Einsum": "equation", "Upsample": "mode scales",
	"Attention": "is_causal left_window_size right_window_size scale softcap softmax_precision qk_matmul_output_mode q_num_heads kv_num_heads",
	"Resize":    "antialias axes coordinate_transformation_mode cubic_coeff_a exclude_outside extrapolation_value keep_aspect_ratio_policy mode nearest_mode",

	"ReduceSum": reductionAttributes, "ReduceProd": reductionAttributes, "ReduceMax": reductionAttributes, "ReduceMin": reductionAttributes,
	"ReduceMean": reductionAttributes, "ReduceSumSquare": reductionAttributes, "ReduceL1": reductionAttributes, "ReduceL2": reductionAttributes,
	"BatchNormalization": "epsilon momentum spatial training_mode", "InstanceNormalization": "epsilon", "LayerNormalization": "axis epsilon stash_type",
	"LRN": "alpha beta bias size", "Softmax": "axis", "LogSoftmax": "axis",

	"Clip": "min max", "Elu": "alpha", "Selu": "alpha gamma", "Gelu": "approximate", "HardSigmoid": "alpha beta", "LeakyRelu": "alpha", "Swish": "alpha",
	"Mod": "fmod", "IsInf": "detect_negative detect_positive", "If": "then_branch else_branch",
	"Cast": "to saturate round_mode", "CastLike": "saturate round_mode",
	"QuantizeLinear": "axis block_size output_dtype precision saturate", "DequantizeLinear": "axis block_size output_dtype",

	"Constant": "value value_float value_floats value_int value_ints", "ConstantOfShape": "value", "Range": "stash_type", "Shape": "start end",
	"Dropout": "ratio seed", "Reshape": "allowzero", "Flatten": "axis", "Squeeze": "axes", "Unsqueeze": "axes", "Transpose": "perm",
	"Concat": "axis", "Split": "axis num_outputs split", "Slice": "axes starts ends", "Gather": "axis", "GatherND": "batch_dims",
	"ScatterND": "reduction", "Pad": "mode pads value",
}

// checkAttributes refuses one that the operator would pass over, since it may change the answer.
func (n *node) checkAttributes() {
	known := strings.Fields(knownAttributes[n.op])
	for _, name := range slices.Sorted(maps.Keys(n.attributes)) {
		require(slices.Contains(known, name), "%s has the attribute %.40q, which is not supported", n.op, name)
	}
}
