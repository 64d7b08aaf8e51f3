// Package optim minimizes an expensive black-box function of many variables,
// helped by a cheap approximation of it where there is one.
//
// The expensive function is the high-fidelity (HF) objective and the cheap one
// the low-fidelity (LF) objective. Cost is the number of HF evaluations plus
// the LF evaluations at their stated price. [Minimize] never spends more than
// the budget, never evaluates outside the bounds, and returns the best HF value
// that it saw with its point. Every method is deterministic given the seed and
// the values, so a run with a journal resumes to the same bits.
//
// An objective may return many numbers, for a fit or with constraints: see
// [Outputs]. A method of your own is a [Solver].
//
// BF-SSD is from Cheng, Doostan and Becker, "Stochastic Subspace Descent
// Accelerated via Bi-fidelity Line Search", TMLR 2025.
package optim
