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
func (s *guided) hedge(p *pace, steps int, firstShare float64) error {
	for range steps {
		before, kind := s.at.loss, &p.guided
		var err error
		if s.rng.Float64() < p.squareShare() {
			kind = &p.square
			_, err = s.try(s.squares.next(s.at.delta, squareSide(s.oracle, firstShare, s.queries())), before)
		} else {
			err = s.walk(1)
		}
		if err != nil {
			return err
		}
		*kind = paceMemory**kind + (1-paceMemory)*(before-s.at.loss)
	}
	return nil
}
