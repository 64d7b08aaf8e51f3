// Package job runs an optimization from plain options, and saves its folder and report.
// The packages below it hold what each command adds.
package job

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bfml/bfml/optim"
)

// UsageError is a mistake in what was asked for, as opposed to a failure of the work.
type UsageError struct{ Err error }

func (e UsageError) Error() string { return e.Err.Error() }
func (e UsageError) Unwrap() error { return e.Err }

// Usagef formats a [UsageError].
func Usagef(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

// Options are what every optimizing job takes. Only Methods is required.
type Options struct {
	// Methods has the settings of each method to run, usually from [Methods]. They share a budget.
	Methods []optim.Settings
	// All says that the methods were not named one by one, so a job may drop those that do not apply.
	All bool
	// Trials is the number of runs of each method, on consecutive seeds. Zero means one.
	Trials int
	// At lists the costs to tabulate.
	At []float64
	// Out is the folder to save in. Without one nothing is written.
	Out               string
	Resume, Overwrite bool
	// Repeat is what a resume must repeat, by the name that an error shows. It goes into settings.json.
	Repeat map[string]string
	// Command is the command line that makes the same runs, for the result and the report.
	Command []string
	// Notice receives what the user should know and is not a result.
	Notice func(message string)
	// Verbose gives Notice a line for each stage of a method.
	Verbose bool
	// Progress receives the progress meter.
	Progress io.Writer
}

// Notify passes a message to Notice, if there is one.
func (o Options) Notify(message string) {
	if o.Notice != nil {
		o.Notice(message)
	}
}

// Uses reports whether a method is among those to run.
func (o Options) Uses(method optim.Method) bool {
	return slices.ContainsFunc(o.Methods, func(s optim.Settings) bool { return s.Method == method })
}

// Validate returns a [UsageError] if the options make no sense. [Open] calls it.
func (o Options) Validate() error {
	if err := o.check(); err != nil {
		return UsageError{err}
	}
	return nil
}

func (o Options) check() error {
	switch {
	case len(o.Methods) == 0:
		return errors.New("no method is named")
	case o.Trials < 0:
		return fmt.Errorf("--trials must be positive, not %d", o.Trials)
	case (o.Resume || o.Overwrite) && o.Out == "":
		return errors.New("--resume and --overwrite need --out, the folder of the run")
	case o.Resume && o.Overwrite:
		return errors.New("--resume and --overwrite exclude each other")
	}
	for _, settings := range o.Methods {
		// A job may have methods of its own, which optim does not know.
		settings.Method = ""
		if err := settings.Validate(); err != nil {
			return err
		}
	}
	return nil
}

// IsAll reports whether a list of methods is the word "all".
func IsAll(names string) bool { return strings.EqualFold(strings.TrimSpace(names), "all") }

// AllMethods is what "all" usually means: auto and the paper's methods.
func AllMethods() []optim.Method { return append([]optim.Method{optim.Auto}, optim.PaperMethods()...) }

// Methods gives the settings to each method that names holds: a comma list, or "all". Any method
// of optim may be named, and any in all, which is where a job puts those of its own.
func Methods(names string, settings optim.Settings, all []optim.Method) ([]optim.Settings, error) {
	if IsAll(names) {
		names = JoinMethods(all)
	}
	known := optim.Methods()
	for _, method := range all {
		if !slices.Contains(known, method) {
			known = append(known, method)
		}
	}
	var chosen []optim.Settings
	for name := range strings.SplitSeq(strings.ToLower(names), ",") {
		settings.Method = optim.Method(strings.TrimSpace(name))
		if !slices.Contains(known, settings.Method) {
			return nil, Usagef("--method %q is not one of %s, all", settings.Method, JoinMethods(known))
		}
		if !(Options{Methods: chosen}).Uses(settings.Method) {
			chosen = append(chosen, settings)
		}
	}
	return chosen, nil
}

// JoinMethods lists methods for people.
func JoinMethods(methods []optim.Method) string {
	names := make([]string, len(methods))
	for i, method := range methods {
		names[i] = string(method)
	}
	return strings.Join(names, ", ")
}
