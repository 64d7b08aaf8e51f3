package attacks

const (
	// Neither kind of step gets less than this share of the queries, so that its pace stays known.
	minStepShare = 0.1
	// paceMemory is how much of a pace is left after one more step of its kind.
	paceMemory = 0.9
)

// pace is the recent decrease of the loss per query, for the two kinds of step.
type pace struct{ guided, square float64 }

// squareShare is the share of the queries that go to Square Attack's steps.
func (p *pace) squareShare() float64 {
	if total := p.guided + p.square; total > 0 {
		return min(max(p.square/total, minStepShare), 1-minStepShare)
	}
	return 0.5
}

// hedge shares steps between the belief and Square Attack by their pace. On a large image a belief learns
// too little from each answer to be sure of doing better, and a square's answer teaches it as well.
func (s *guided) hedge(p *pace, steps int, firstShare float64) (err error) {
	for ; steps > 0 && err == nil; steps-- {
		if s.rng.Float64() < p.squareShare() {
			err = s.squareStep(p, firstShare)
		} else {
			before := s.at.loss
			err = s.walk(1)
			p.guided = paceAfter(p.guided, before-s.at.loss)
		}
	}
	return err
}

func (s *guided) squareStep(p *pace, firstShare float64) error {
	before := s.at.loss
	_, err := s.try(s.squares.next(s.at.delta, squareSide(s.oracle, firstShare, s.queries())), before)
	p.square = paceAfter(p.square, before-s.at.loss)
	return err
}

func paceAfter(pace, decrease float64) float64 { return paceMemory*pace + (1-paceMemory)*decrease }
