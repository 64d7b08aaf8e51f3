package ledger

import (
	"time"

	"github.com/bfml/bfml/internal/ledger/journal"
)

// A quick twin with thousands of outputs would fill the journal. Past an allowance, an answer that is long
// and came quickly is stored as its digest, and a resume makes it again. HF's values are always stored.
const (
	twinAllowanceBytes = 2 << 20
	leastOmittedValues = 64
	// bytesPerSecond is what a second of computing is worth in the journal.
	bytesPerSecond = 256 << 10
)

// omits decides on an answer that has just come.
func (l *Ledger[F]) omits(values []float64) bool {
	o, size := &l.order, 8*len(values)
	if o.kind == journal.HF || len(values) < leastOmittedValues || !l.journal.HoldsPoints() {
		return false
	}
	isQuick := time.Since(o.began).Seconds()/float64(o.received) < float64(size)/bytesPerSecond
	if isQuick && l.twinBytes+size > twinAllowanceBytes {
		return true
	}
	l.twinBytes += size
	return false
}
