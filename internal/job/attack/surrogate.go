package attack

import (
	"cmp"
	"context"
	"fmt"

	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
)

// surrogate is a student, some pretrained networks, or nothing.
type surrogate struct {
	name     string
	student  *distill.Student
	networks []imagemodel.Pretrained
	cost     float64 // of one evaluation of one of them
}

func (s *surrogate) members() (members []models.Surrogate) {
	if s.student != nil {
		return []models.Surrogate{s.student}
	}
	for _, network := range s.networks {
		members = append(members, network.Surrogate)
	}
	return members
}

// distillQueries is what the students among them cost. It is nil if a file does not say.
func (s *surrogate) distillQueries() *int {
	if s.student != nil && s.student.Queries() == 0 {
		return nil
	} else if s.student != nil {
		return new(s.student.Queries())
	}
	queries := 0
	for _, network := range s.networks {
		if network.Headed != nil {
			queries += network.Headed.Queries
		}
	}
	return &queries
}

func (s *surrogate) classes() int {
	if members := s.members(); len(members) > 0 {
		return members[0].Classes()
	}
	return 0
}

// openNamedSurrogate asks nothing of the model, so that a mistake in a name costs no query.
func (a *attack) openNamedSurrogate(ctx context.Context) (err error) {
	c, s := &a.config, &a.surrogate
	switch own := c.OwnSurrogate; {
	case !c.wantsSurrogate(a.options):
	case own != nil:
		differentiable, ok := own.ImageClassifier.(models.Surrogate)
		if !ok {
			return job.Usagef("the surrogate %s has no gradients: give a PyTorch module, an ONNX file or a Hub name", own.Name)
		}
		s.name, s.networks = own.Name, make([]imagemodel.Pretrained, 1)
		s.networks[0], err = a.input.Adapt(imagemodel.Pretrained{Surrogate: differentiable, Name: own.Name, Identity: func() string { return own.Identity }})
	case imagemodel.NamesStudent(c.LFModel) && !c.LFNormalization.IsSet():
		s.name = c.LFModel
		s.student, err = imagemodel.LoadStudent(c.LFModel)
	case c.LFModel != "":
		s.name = c.LFModel
		s.networks, err = a.input.OpenPretrained(ctx, c.LFModel, c.LFNormalization)
	case c.LFNormalization.IsSet():
		return job.Usagef("--lf-input-scale, --lf-mean and --lf-std need --lf-model")
	}
	if err == nil && c.Learn && (len(s.networks) != 1 || s.networks[0].Headed == nil || s.networks[0].Headed.Shape() != a.input.Model.Shape()) {
		return job.Usagef("--learn needs auto or bf-ssd, and as --lf-model one student of this model that distill made on a pretrained network")
	}
	return err
}

// settleSurrogate checks a named surrogate against the model, or else finds the model's own student.
func (a *attack) settleSurrogate(ctx context.Context) (err error) {
	c, s, model := &a.config, &a.surrogate, a.input.Model
	for _, network := range s.networks {
		if network.Classes() != model.Classes() {
			return fmt.Errorf("%s has %d classes, but %s has %d", network.Name, network.Classes(), model.Name, model.Classes())
		}
		if network.Headed != nil {
			a.input.CheckTeacher(network.Name, network.Headed.Teacher)
		}
	}
	if s.student != nil {
		err = a.input.CheckStudent(s.name, s.student)
	} else if s.name == "" && c.wantsSurrogate(a.options) && !c.Settings.LabelsOnly {
		err = a.openOwnStudent(ctx)
	}
	a.suggestStudent()
	if c.LFCost != nil {
		s.cost = *c.LFCost
	} else if s.student != nil {
		s.cost = PaperLFCost
	}
	return err
}

// suggestStudent is for an attack on colour images that has no pretrained network to guide it.
func (a *attack) suggestStudent() {
	if c := &a.config; c.LFModel != NoSurrogate && c.wantsSurrogate(a.options) && len(a.surrogate.networks) == 0 && a.input.Model.Shape().Channels > 1 {
		a.options.Notify("For more than about 15 colour images, bfml distill --student " + imagemodel.SuggestedBase + " makes a surrogate that can save most of the queries")
	}
}

func (a *attack) openOwnStudent(ctx context.Context) (err error) {
	c, s := &a.config, &a.surrogate
	// The paper's student is for the paper's problem, and the wide one is the best prior within a ball.
	options := distill.Options{Queries: cmp.Or(c.DistillQueries, distill.DefaultQueries), Architecture: distill.LF, Seed: 1}
	if c.Settings.Eps > 0 {
		options.Architecture = distill.Wide
	}
	if err := imagemodel.CheckQueries("--distill-queries", options.Queries); err != nil {
		return err
	}
	reason := a.whyNotDistill()
	// A resumed run keeps its choice, whatever the cache holds by then.
	if a.chose.undistilled {
		return nil
	} else if a.resumed {
		reason = ""
	}
	s.student, s.name, err = a.input.OwnStudent(ctx, options, reason == "")
	if a.chose.undistilled = err == nil && s.student == nil; a.chose.undistilled {
		a.options.Notify("No surrogate is distilled, since " + reason + ". Name a pretrained network with --lf-model, or insist with --distill-queries")
	}
	return err
}

// whyNotDistill is empty where a student is needed, asked for, or likely to save more queries than it costs.
func (a *attack) whyNotDistill() string {
	// On digits and clothes a student saves some tens of queries a run. It cannot learn photographs from so few answers.
	const mostValues, leastRuns = 1600, 20
	switch runs := a.plan.Trials * len(a.input.Indices); {
	case a.config.DistillQueries != 0 || a.options.Uses(optim.BFSSD):
	case a.chose.oneHot:
		return "one-hot scores teach it little"
	case a.input.Model.Shape().Size() > mostValues:
		return fmt.Sprintf("%d answers teach it too little about %v images", distill.DefaultQueries, a.input.Model.Shape())
	case runs < leastRuns:
		return fmt.Sprintf("it would not save its %d queries in fewer than %d runs", distill.DefaultQueries, leastRuns)
	}
	return ""
}
