package optim

// Parts names the pieces of Auto that Without can switch off.
var Parts = map[string]part{
	"sweeps": sweeps, "corrected-lf": correctedLF, "conjugate-pairs": conjugatePairs,
	"axis-scaling": axisScaling, "partial-steps": partialSteps, "central-differences": centralDifferences,
}

// Without returns the settings with the named piece of Auto switched off.
func (s Settings) Without(name string) Settings {
	s.without = Parts[name]
	return s
}
