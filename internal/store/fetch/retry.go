package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const (
	maxTries      = 4
	maxSilences   = 3
	firstPatience = 8 * time.Second
	// The Hub counts requests in windows of five minutes.
	maxAskedWait = 310 * time.Second
)

// Tests shorten this.
var firstWait = 300 * time.Millisecond

var errNoAnswer = errors.New("no answer in time")

// unreachableError is a failure to connect.
type unreachableError struct{ error }

func (e unreachableError) Unwrap() error { return e.error }

// isPassing reports whether a later try might not meet this error.
func isPassing(err error) bool {
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		busy := refusal.Code >= http.StatusInternalServerError || refusal.Code == http.StatusTooManyRequests || refusal.Code == http.StatusRequestTimeout
		return busy && refusal.wait() <= maxAskedWait
	}
	_, unreachable := errors.AsType[unreachableError](err)
	return unreachable || errors.Is(err, errCutOff) || errors.Is(err, errNoAnswer)
}

// The Hub writes, for example, RateLimit: "resolvers";r=0;t=55.
var rateLimitReset = regexp.MustCompile(`\b(?:t|reset)\s*=\s*(\d+)`)

// wait is how long the server asks to be left alone, or zero.
func (e *StatusError) wait() time.Duration {
	asked := e.Header.Get("Retry-After")
	if date, err := http.ParseTime(asked); err == nil {
		return max(time.Until(date).Truncate(time.Second)+time.Second, 0)
	}
	if reset := rateLimitReset.FindStringSubmatch(e.Header.Get("RateLimit")); asked == "" && reset != nil && e.Code == http.StatusTooManyRequests {
		asked = reset[1]
	}
	return seconds(asked)
}

// seconds returns zero for all but a positive number.
func seconds(text string) time.Duration {
	if value, err := strconv.ParseFloat(text, 64); err == nil && value > 0 {
		return time.Duration(min(value, 1e6) * float64(time.Second))
	}
	return 0
}

// retry gives each attempt the time that it may wait for an answer: at first what the
// environment variable says, and twice as long after each silence.
func retry(ctx context.Context, variable string, notices io.Writer, attempt func(patience time.Duration) error) error {
	patience, silences := cmp.Or(seconds(os.Getenv(variable)), firstPatience), 0
	waits := &askedWaits{ExponentialBackOff: backoff.NewExponentialBackOff()}
	waits.InitialInterval, waits.Multiplier = firstWait, 2
	_, err := backoff.Retry(ctx, func() (struct{}, error) {
		err := attempt(patience)
		waits.asked = 0
		if refusal, ok := errors.AsType[*StatusError](err); ok {
			waits.asked = refusal.wait()
		} else if errors.Is(err, errNoAnswer) {
			if patience, silences = 2*patience, silences+1; silences == maxSilences {
				err = backoff.Permanent(err)
			}
		}
		return struct{}{}, err
	}, backoff.WithBackOff(waits), backoff.WithMaxTries(maxTries), backoff.WithMaxElapsedTime(0),
		backoff.WithNotify(func(err error, _ time.Duration) {
			if notices != nil && (waits.asked > 0 || errors.Is(err, errNoAnswer)) {
				fmt.Fprintf(notices, "Trying again: %v\n", err)
			}
		}))
	return err
}

// askedWaits backs off for at least as long as the server last asked.
type askedWaits struct {
	*backoff.ExponentialBackOff
	asked time.Duration
}

func (w *askedWaits) NextBackOff() time.Duration {
	return max(w.ExponentialBackOff.NextBackOff(), w.asked)
}
