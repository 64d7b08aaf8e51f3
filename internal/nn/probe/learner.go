package probe

import (
	"context"
	"slices"
)

const (
	// laterPenalty is heavier than a first fit's, since the head has explained much of each answer already.
	laterPenalty = 1.5
	// maxLaterRows bounds the work of one refit. Beyond it, the answers so far become part of the head.
	maxLaterRows = 512
)

// Learner goes on fitting a student to further answers, without the first ones.
type Learner struct {
	// Student is replaced, and never changed.
	Student          *Student
	start            Head
	features, logits []float32
}

// NewLearner starts from a student.
func NewLearner(student *Student) *Learner { return &Learner{Student: student, start: student.Head} }

// Learn takes the teacher's logits for a batch.
func (l *Learner) Learn(ctx context.Context, pixels, logits []float32) error {
	base, classes := l.Student.Base, l.Student.Classes()
	if len(l.logits) >= maxLaterRows*classes {
		l.start, l.features, l.logits = l.Student.Head, l.features[:0], l.logits[:0]
	}
	features, err := base.appendFeatures(ctx, l.features, pixels)
	if err != nil {
		return err
	}
	l.features = features
	for row := range slices.Chunk(slices.Clone(logits), classes) {
		l.logits = append(l.logits, fillUnseen(row)...)
	}
	head, err := newRegression(&l.start, l.features, l.logits).corrected(laterPenalty)
	l.Student = &Student{base, head}
	return err
}
