package graph

import (
	"fmt"
	"runtime"

	"github.com/bfml/bfml/internal/store/memlimit"
)

// refusal is what is wrong with a model. It travels by panic from deep inside a parser or a Builder.
type refusal struct{ error }

// Refuse ends the work that Catch runs.
func Refuse(format string, args ...any) { panic(refusal{fmt.Errorf(format, args...)}) }

// Require refuses unless the condition holds.
func Require(condition bool, format string, args ...any) {
	if !condition {
		Refuse(format, args...)
	}
}

// Catch runs work and returns its refusal, if any. All building must happen inside it.
func Catch(work func()) (err error) {
	defer func() {
		switch raised := recover().(type) {
		case nil:
		case refusal:
			err = raised.error
		default:
			panic(raised)
		}
	}()
	work()
	return nil
}

// reclaim collects garbage before so many values are allocated. Loading leaves copies of the weights behind, and
// memory that the process has touched is far cheaper than new pages, above all in a virtual machine.
func reclaim(values int64) {
	if values > 1<<22 {
		runtime.GC()
	}
}

// RequireRoom refuses if so many more values do not fit in memory.
func RequireRoom(what string, values int64) {
	const slight = 1 << 21 // not worth asking the system about
	if values > slight {
		err := memlimit.Check(what, 4*float64(values))
		Require(err == nil, "%w", err)
	}
}
