// Package attack is the job that attacks a classifier on a set of images.
package attack

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/optim"
)

const (
	// PaperLFCost is the ratio of the parameter counts that the paper states for its two CNNs.
	PaperLFCost = 1 / 118.8
	// NoSurrogate is the LFModel of an attack that is to do without.
	NoSurrogate = "none"
)

// Config is what to attack, and what counts as a success.
type Config struct {
	imagemodel.Source
	// Settings' Search is taken from the job's options. Its Repeats, if 0, follow the model's habits.
	Settings attacks.Settings
	// Radii are in any order. They set the Eps and SmallerEps of Settings.
	Radii []float64
	// Label is the class of an image file.
	Label *int

	// LFModel is a student, a comma list of pretrained networks, NoSurrogate, or empty for the model's own student.
	LFModel         string
	LFNormalization imagemodel.Normalization
	// OwnSurrogate is the caller's pretrained network, in place of LFModel. It must be a models.Surrogate.
	OwnSurrogate *imagemodel.Own
	// LFCost is by default PaperLFCost for a student, and nothing for pretrained networks.
	LFCost *float64
	// DistillQueries, if not 0, asks for a student even where it is not expected to pay.
	DistillQueries int
	// Learn refits a student on a pretrained network after each image, to that run's answers.
	Learn bool

	// NoPixels leaves the images out of the result.
	NoPixels bool
}

// Defaults returns the method, budget and search settings that suit a goal, and the methods that can reach it.
func Defaults(goal attacks.Settings) (search optim.Settings, known []optim.Method) {
	search = optim.Settings{Method: optim.BFSSD, Budget: 2000, Seed: 1, Subspace: 50, MaxStep: 2, StepScale: optim.Unit, DifferenceStep: 0.01}
	known = append([]optim.Method{optim.Auto}, optim.PaperMethods()...)
	if goal.Eps > 0 {
		search.Method, search.Budget, known = optim.Auto, 1000, append(known, attacks.Square)
	}
	if goal.LabelsOnly {
		search.Method, known = optim.Auto, []optim.Method{optim.Auto, attacks.RayS}
	}
	return search, known
}

// Defaults is the function of that name, but prefers the method that gains most from pretrained networks.
func (c *Config) Defaults() (search optim.Settings, known []optim.Method) {
	c.settleRadii()
	search, known = Defaults(c.Settings)
	if c.OwnSurrogate != nil || c.LFModel != "" && c.LFModel != NoSurrogate && !imagemodel.NamesStudent(c.LFModel) {
		search.Method = optim.Auto
	}
	return search, known
}

func (c *Config) settleRadii() {
	if radii := slices.Compact(slices.Sorted(slices.Values(c.Radii))); len(radii) > 0 {
		c.Settings.SmallerEps, c.Settings.Eps = radii[:len(radii)-1], radii[len(radii)-1]
	}
}

// radii rise, and are none without a ball.
func (c *Config) radii() []float64 {
	if c.Settings.Eps == 0 {
		return nil
	}
	return append(slices.Clone(c.Settings.SmallerEps), c.Settings.Eps)
}

// resolve checks the config against the methods, and settles the norm.
func (c *Config) resolve(options job.Options) error {
	c.settleRadii()
	s := &c.Settings
	s.Norm, s.Loss = attacks.Norm(strings.ToLower(string(s.Norm))), attacks.Loss(strings.ToLower(string(s.Loss)))
	if s.Eps > 0 || s.LabelsOnly {
		s.Norm = cmp.Or(s.Norm, attacks.Linf)
	}
	s.Norm = cmp.Or(s.Norm, attacks.L2)
	switch {
	case c.Label != nil && c.ImageFile() == "":
		return job.Usagef("--label is for an image file; a set of images has its own labels")
	case c.LFModel == NoSurrogate && c.OwnSurrogate == nil && options.Uses(optim.BFSSD):
		return job.Usagef("bf-ssd needs a surrogate; with --lf-model none, choose another --method, such as auto or hf-ssd")
	case s.LabelsOnly && c.DistillQueries != 0:
		return job.Usagef("distilling needs scores; with --answers labels, name a surrogate with --lf-model")
	case s.LabelsOnly && s.Loss != "":
		return job.Usagef("--loss needs scores, and not --answers labels")
	}
	for _, s.Search = range options.Methods {
		if err := s.Validate(); err != nil {
			return job.UsageError{Err: err}
		}
	}
	// An 8-bit image moves by whole levels.
	for _, eps := range c.radii() {
		if whole := c.levels(eps); whole > 0 && whole < 0.99*eps*white {
			options.Notify(fmt.Sprintf("--eps %v is %.4g levels of 255, and an 8-bit image can use %v of them: this attack is at %v/255. For %v levels, write --eps %v/255",
				eps, eps*white, whole, whole, whole+1, whole+1))
		}
	}
	return nil
}

const white = 255

// levels is how far a pixel may move within an ℓ∞ ball, or 0 without one.
func (c *Config) levels(eps float64) float64 {
	if c.Settings.Norm != attacks.Linf {
		return 0
	}
	return math.Floor(eps*white + 1e-12)
}

func (c *Config) checkClasses(classes int) error {
	for flag, class := range map[string]*int{"target": c.Settings.Target, "label": c.Label} {
		if class != nil && *class >= classes {
			return job.Usagef("--%s is %d, but the model's classes are 0 to %d", flag, *class, classes-1)
		}
	}
	return nil
}

func usesSurrogate(search optim.Settings) bool {
	return attacks.Settings{Search: search}.UsesSurrogate()
}

func (c *Config) wantsSurrogate(options job.Options) bool {
	return (c.LFModel != NoSurrogate || c.OwnSurrogate != nil) && slices.ContainsFunc(options.Methods, usesSurrogate)
}
