// Package graph plans and runs networks of fixed shapes on bfml's kernels, in float32.
//
// A Builder collects steps. Transposes, slices and broadcasts are only views of memory, and what does
// not depend on the input is computed at once. Compile then fuses steps, packs weights and shares
// buffers. Convolutions keep their channels side by side, and other steps keep their input's layout.
//
// A Program recomputes only what a small change of the image can reach, and differentiates itself.
// Every sum has one order, so a result has the same bits in any batch, on any number of threads, and
// whatever ran before it.
package graph
