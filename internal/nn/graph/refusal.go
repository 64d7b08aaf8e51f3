package graph

import "fmt"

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
