package link

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
)

// caller is the other end of the pipes.
type caller struct {
	// frames is closed at the end of the input.
	frames chan frame
	// spare takes back an emptied payload, for a later frame.
	spare chan []byte
	// life ends with the input, or by stop.
	life context.Context
	stop context.CancelCauseFunc

	// turn is held from a question to its last answer.
	turn sync.Mutex

	writing sync.Mutex
	out     io.Writer
	buffer  []byte
}

// listen returns a context that ends with the input.
func listen(ctx context.Context, in io.Reader, out io.Writer) (context.Context, *caller) {
	ctx, stop := context.WithCancelCause(ctx)
	c := &caller{frames: make(chan frame, 64), spare: make(chan []byte, 1), life: ctx, stop: stop, out: out}
	go func() {
		defer close(c.frames)
		buffered := bufio.NewReaderSize(in, 1<<16)
		for {
			f, err := readFrame(buffered, c.spare)
			if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
				err = context.Canceled
			}
			if err != nil {
				stop(err)
				return
			}
			// After the job, reading on keeps a caller who still answers from blocking.
			select {
			case c.frames <- f:
			case <-ctx.Done():
			}
		}
	}()
	return ctx, c
}

// receive returns the frames that came before a stop, since they are paid for.
func (c *caller) receive(want ...kind) (frame, error) {
	var f frame
	var ok bool
	select {
	case f, ok = <-c.frames:
	case <-c.life.Done():
		select {
		case f, ok = <-c.frames:
		default:
		}
	}
	switch {
	case !ok:
		return f, context.Cause(c.life)
	case !slices.Contains(want, f.kind):
		return f, fmt.Errorf("got a frame of kind %q in place of %q", f.kind, want[0])
	}
	return f, nil
}

// send stops the job if nobody listens.
func (c *caller) send(frames ...frame) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.buffer = c.buffer[:0]
	for _, f := range frames {
		c.buffer = f.appendTo(c.buffer)
	}
	if _, err := c.out.Write(c.buffer); err != nil {
		c.stop(context.Canceled)
	}
}

func (c *caller) notify(message string) { c.send(frame{kind: kindNotice, payload: []byte(message)}) }

// ask sends frames that end in a question, and gives each of count answers to done as it arrives.
func (c *caller) ask(ctx context.Context, frames []frame, count int, done func(i int, values []float64) error) error {
	c.turn.Lock()
	defer c.turn.Unlock()
	if err := cmp.Or(ctx.Err(), c.life.Err()); err != nil {
		return err
	}
	c.send(frames...)
	answered := make([]bool, count)
	for range count {
		f, err := c.receive(kindAnswer)
		if err != nil {
			return err
		}
		if f.index >= count || answered[f.index] {
			return fmt.Errorf("got an answer with the index %d, which is not awaited", f.index)
		}
		answered[f.index] = true
		values, err := parseNumbers(f.payload)
		if err == nil {
			err = done(f.index, values)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
