package link

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/optim"
)

// request is the first frame. It holds exactly one job.
type request struct {
	Minimize *minimizeRequest `json:"minimize"`
	Attack   *attackRequest   `json:"attack"`
	Problem  *problemRequest  `json:"problem"`

	Settings  settings `json:"settings"`
	Out       string   `json:"out"`
	Resume    bool     `json:"resume"`
	Overwrite bool     `json:"overwrite"`
	Verbose   bool     `json:"verbose"`
	// Repeat is [job.Options.Repeat].
	Repeat map[string]string `json:"repeat"`
}

// ending is the last frame. A job that fails or is stopped may still have a result.
type ending struct {
	Error string `json:"error,omitempty"`
	// Usage says that the error lies in the request, and Stopped that the job was cut short from outside.
	Usage   bool `json:"usage,omitempty"`
	Stopped bool `json:"stopped,omitempty"`

	Minimize *minimizeResult `json:"minimize,omitempty"`
	Attack   *attackResult   `json:"attack,omitempty"`
	Problem  *problemResult  `json:"problem,omitempty"`
}

// Serve runs the job that in asks for, in the caller's version of the link. The job's own errors go to out.
func Serve(ctx context.Context, version string, in io.Reader, out io.Writer, commandLine CommandLine) error {
	if version != strconv.Itoa(Version) {
		return fmt.Errorf("this program speaks version %d of the link to Python, and the package version %.20s", Version, version)
	}
	ctx, c := listen(ctx, in, out)
	defer c.stop(nil)
	end, err := c.serve(ctx, commandLine)
	if err != nil {
		if cause := context.Cause(ctx); cause != nil && !errors.Is(err, cause) {
			err = errors.Join(cause, err)
		}
		_, end.Usage = errors.AsType[job.UsageError](err)
		end.Error, end.Stopped = err.Error(), errors.Is(context.Cause(ctx), context.Canceled)
	}
	c.stop(nil)
	payload, err := json.Marshal(end)
	if err != nil {
		return err
	}
	data := frame{kind: kindEnding, payload: payload}.appendTo(nil)
	_, err = out.Write(binary.LittleEndian.AppendUint64(data, uint64(len(payload))))
	return err
}

func (c *caller) serve(ctx context.Context, commandLine CommandLine) (end ending, err error) {
	first, err := c.receive(kindRequest)
	if err != nil {
		return end, err
	}
	r, err := parseRequest(first.payload)
	if err != nil {
		return end, job.UsageError{Err: err}
	}
	if r.Problem != nil {
		end.Problem, err = r.Problem.run(ctx, c, commandLine)
		return end, err
	}
	options := job.Options{Out: r.Out, Resume: r.Resume, Overwrite: r.Overwrite, Repeat: r.Repeat, Notice: c.notify, Verbose: r.Verbose}
	if r.Attack != nil {
		end.Attack, err = r.Attack.run(ctx, c, options, r.Settings)
	} else {
		end.Minimize, err = r.Minimize.run(ctx, c, options, r.Settings)
	}
	return end, err
}

func parseRequest(payload []byte) (r request, err error) {
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&r); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
			return r, fmt.Errorf("%s must be of type %s, not %s", wrong.Field[strings.LastIndex(wrong.Field, ".")+1:], wrong.Type.Kind(), wrong.Value)
		}
		return r, fmt.Errorf("the request cannot be read: %w", err)
	}
	if jobs := slices.DeleteFunc([]bool{r.Minimize == nil, r.Attack == nil, r.Problem == nil}, func(absent bool) bool { return absent }); len(jobs) != 1 {
		return r, errors.New("the request must hold one job")
	}
	if r.Attack != nil {
		return r, r.Settings.apply(runOptions(&optim.Settings{}))
	}
	return r, nil
}

// WhileParentLives returns a context that ends with the parent process, after which this one has a
// moment to save its folder. The end of the input is not enough: a fork of the parent may hold the pipe.
func WhileParentLives(ctx context.Context) context.Context {
	const pollPeriod, grace = 100 * time.Millisecond, 2 * time.Second
	signal.Ignore(syscall.SIGPIPE)
	ctx, cancel := context.WithCancel(ctx)
	go func(parent int) {
		for os.Getppid() == parent {
			time.Sleep(pollPeriod)
		}
		cancel()
		time.Sleep(grace)
		os.Exit(1)
	}(os.Getppid())
	return ctx
}
