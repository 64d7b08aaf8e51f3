package weights

import _ "embed"

var (
	//go:embed mnist-hf.safetensors
	mnistHF []byte
	//go:embed mnist-lf.safetensors
	mnistLF []byte
	//go:embed mnist-wide.safetensors
	mnistWide []byte
)

// MNISTHF returns the safetensors file of the paper's HF CNN, trained on MNIST. Do not modify it.
func MNISTHF() []byte { return mnistHF }

// MNISTLF returns the file of the paper's LF CNN, distilled from 1,000 answers of MNISTHF.
// distill.Parse reads it. Do not modify it.
func MNISTLF() []byte { return mnistLF }

// MNISTWide is MNISTLF for the distill.Wide student, which guides attacks within a ball.
func MNISTWide() []byte { return mnistWide }
