// Package models loads and runs the models that bfml's problems are built on.
//
// An image model is an ImageClassifier: one of the paper's CNNs, an ONNX file, or a type of
// your own. Pixels lie in [0, 1], and each model applies its own normalization.
package models
