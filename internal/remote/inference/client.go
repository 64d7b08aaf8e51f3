package inference

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
)

// The environment's part. The token is sent as a bearer token, or as it is in the header that the second names.
const (
	TokenVariable  = "BFML_MODEL_TOKEN"
	HeaderVariable = "BFML_MODEL_TOKEN_HEADER"
)

const (
	maxReplyBytes = 256 << 20
	firstPause    = 250 * time.Millisecond
	longestPause  = 30 * time.Second
	// A server that asks for a longer wait ends the run, which can be resumed later.
	longestRetryAfter = 10 * time.Minute
)

// Traffic counts what was sent to a server. Failed requests are among Requests, and their images among Images.
type Traffic struct{ Requests, Failed, Images int }

// client sends requests to one server, within its limits.
type client struct {
	http     http.Client
	header   http.Header
	token    string
	retries  int
	interval time.Duration
	slots    chan struct{}
	notify   func(string)
	noticed  sync.Once

	mu        sync.Mutex
	notBefore time.Time // when the next request may start
	traffic   Traffic
}

func newClient(u *url.URL, config Config) (*client, error) {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	c := &client{
		header: http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json"}}, token: strings.TrimSpace(os.Getenv(TokenVariable)),
		retries: *cmp.Or(config.Retries, new(DefaultRetries)), slots: make(chan struct{}, max(config.Workers, 1)), notify: config.Notify,
	}
	transport.MaxIdleConnsPerHost = cap(c.slots)
	// No redirect is followed, so the token and the images go to the named host alone.
	c.http = http.Client{Transport: transport, Timeout: cmp.Or(config.Timeout, DefaultTimeout),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	if c.notify == nil {
		c.notify = func(string) {}
	}
	if config.Rate > 0 {
		c.interval = time.Duration(min(1/config.Rate, 24*time.Hour.Seconds()) * float64(time.Second))
	}
	if c.token == "" {
		return c, nil
	}
	if strings.ContainsFunc(c.token, unicode.IsControl) {
		return nil, fmt.Errorf("%s holds a line break or another control character", TokenVariable)
	}
	if name := os.Getenv(HeaderVariable); name != "" {
		c.header.Set(name, c.token)
	} else {
		c.header.Set("Authorization", "Bearer "+strings.TrimPrefix(c.token, "Bearer "))
	}
	if u.Scheme == "http" {
		transport.Proxy = nil // it could read the token
		if host := u.Hostname(); host != "localhost" && !net.ParseIP(host).IsLoopback() {
			c.notify(fmt.Sprintf("%s goes to %s unencrypted; use https if the network is not your own", TokenVariable, host))
		}
	}
	return c, nil
}

// Close drops the idle connections.
func (c *client) Close() { c.http.CloseIdleConnections() }

// Traffic is what has been sent so far.
func (c *client) Traffic() Traffic {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.traffic
}

// passingFault is one after which the same request may succeed.
type passingFault struct {
	error
	retryAfter time.Duration // 0 if the server named none
}

// send posts a body that holds so many images, or gets the address if it is nil, and retries after passing faults.
func (c *client) send(ctx context.Context, address string, body []byte, images int) ([]byte, error) {
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	for retry, pause := 0, firstPause; ; retry, pause = retry+1, min(2*pause, longestPause) {
		if err := c.awaitTurn(ctx); err != nil {
			return nil, err
		}
		reply, err := c.sendOnce(ctx, address, body)
		c.count(images, err)
		fault, mayPass := errors.AsType[passingFault](err)
		switch {
		case err != nil && ctx.Err() != nil:
			return nil, ctx.Err()
		case !mayPass:
			return reply, err
		case fault.retryAfter > longestRetryAfter:
			return nil, fmt.Errorf("%w, and asks for a wait of %v", err, fault.retryAfter.Round(time.Second))
		case retry == c.retries:
			return nil, fmt.Errorf("%w (after %d retries)", err, retry)
		}
		wait := cmp.Or(fault.retryAfter, pause+rand.N(pause/2))
		c.noticed.Do(func() { c.notify(fmt.Sprintf("Trying again in %v: %v", wait.Round(time.Second/10), err)) })
		c.holdBack(wait)
	}
}

// awaitTurn keeps requests an interval apart, and all of them back while the server wants a pause.
func (c *client) awaitTurn(ctx context.Context) error {
	for {
		c.mu.Lock()
		wait := time.Until(c.notBefore)
		if wait <= 0 {
			c.notBefore = time.Now().Add(c.interval)
		}
		c.mu.Unlock()
		if wait <= 0 {
			return ctx.Err()
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *client) holdBack(wait time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if until := time.Now().Add(wait); until.After(c.notBefore) {
		c.notBefore = until
	}
}

func (c *client) count(images int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.traffic.Requests++
	c.traffic.Images += images
	if err != nil {
		c.traffic.Failed++
	}
}

var passingStatuses = []int{
	http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
	http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
}

func (c *client) sendOnce(ctx context.Context, address string, body []byte) ([]byte, error) {
	method := http.MethodPost
	if body == nil {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = c.header.Clone()
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.connectionFault(err)
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes+1))
	switch {
	case err != nil:
		return nil, c.connectionFault(err)
	case len(reply) > maxReplyBytes:
		return nil, fmt.Errorf("the reply is over the limit of %d MiB", maxReplyBytes>>20)
	case response.StatusCode/100 == 2:
		return reply, nil
	}
	err = fmt.Errorf("the server answered %d %s: %s%s", response.StatusCode, http.StatusText(response.StatusCode), c.quote(reply), c.advice(response))
	if slices.Contains(passingStatuses, response.StatusCode) {
		return nil, passingFault{err, retryAfter(response.Header)}
	}
	return nil, err
}

func (c *client) connectionFault(err error) error {
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return passingFault{error: fmt.Errorf("no answer came within the --timeout of %v", c.http.Timeout)}
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || errors.Is(err, http.ErrSchemeMismatch) {
		return err
	}
	return passingFault{error: errors.New(c.redact(err.Error()))}
}

func (c *client) advice(response *http.Response) string {
	switch status := response.StatusCode; {
	case status/100 == 3:
		return "; redirects are not followed, so name " + c.quote([]byte(response.Header.Get("Location"))) + " if you trust it"
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return "; the token is taken from " + TokenVariable
	case status == http.StatusTooManyRequests:
		return "; --rate limits the requests in a second"
	case status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge || status == http.StatusUnprocessableEntity:
		return "; see --layout, --shape and --batch"
	}
	return ""
}

// retryAfter reads seconds or a date. A date is measured from the server's own clock where it gives that.
func retryAfter(header http.Header) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseFloat(text, 64); err == nil && seconds >= 0 {
		return time.Duration(min(seconds, 1e9) * float64(time.Second))
	}
	then, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(then.Sub(now), 0)
}

// redact hides the token, which a server may echo.
func (c *client) redact(text string) string {
	if c.token == "" {
		return text
	}
	return strings.ReplaceAll(text, strings.TrimPrefix(c.token, "Bearer "), "[token]")
}

// quote shows the start of what a server said.
func (c *client) quote(reply []byte) string {
	return fmt.Sprintf("%#.300q", strings.Join(strings.Fields(c.redact(string(reply))), " "))
}
