package weights

import _ "embed"

var (
	//go:embed mnist-hf.safetensors
	mnistHF []byte
	//go:embed mnist-lf.safetensors
	mnistLF []byte
)

// MNISTHF returns the safetensors file of the paper's HF CNN, trained on MNIST. Do not modify it.
func MNISTHF() []byte { return mnistHF }

// MNISTLF returns the file of the paper's LF CNN, distilled from 1,000 answers of MNISTHF.
// distill.Parse reads it. Do not modify it.
func MNISTLF() []byte { return mnistLF }
