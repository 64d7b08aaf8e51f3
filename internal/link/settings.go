package link

import (
	"encoding/json"
	"maps"
	"slices"

	"github.com/spf13/pflag"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/job/option"
	"github.com/bfml/bfml/optim"
)

//go:generate go test -run TestPythonHasTheDeclaredKeywords . -update

// settings holds the given options by their keywords.
type settings map[string]json.RawMessage

// runOptions are those of every job.
func runOptions(search *optim.Settings) *pflag.FlagSet {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SortFlags = false
	option.Add(flags, (*string)(&search.Method), "method", "")
	job.DeclareBudget(flags, search)
	job.DeclareTuning(flags, search)
	return flags
}

func minimizeOptions(in *minimize.Inputs, search *optim.Settings) *pflag.FlagSet {
	flags := runOptions(search)
	minimize.DeclareOptions(flags, in, search)
	return flags
}

// apply sets the fields that the flags are bound to.
func (s settings) apply(flags *pflag.FlagSet) error {
	for _, keyword := range slices.Sorted(maps.Keys(s)) {
		var text string
		if json.Unmarshal(s[keyword], &text) != nil {
			text = string(s[keyword])
		}
		if err := option.Set(flags, keyword, text); err != nil {
			return job.UsageError{Err: err}
		}
	}
	return nil
}

// over returns an attack's defaults with the settings, which [parseRequest] has checked.
func (s settings) over(defaults optim.Settings) optim.Settings {
	_ = s.apply(runOptions(&defaults))
	return defaults
}
