// Package weights holds the models that are built into bfml. README.md in its folder says how
// each was made.
package weights
