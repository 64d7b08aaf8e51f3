// Package fetch downloads files into the cache. A file appears there whole and checked, or not at all.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// ErrUnavailable marks every failure to obtain something that is not in the cache.
var ErrUnavailable = errors.New("not available")

// Unavailable returns an error like "IMDb is not available: cause" that matches ErrUnavailable.
// An interrupt stays an interrupt, so that nobody falls back to a stand-in for it.
func Unavailable(ctx context.Context, what string, cause error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return fmt.Errorf("%s is %w: %w", what, ErrUnavailable, cause)
}

// ErrOffline is the cause where downloads are forbidden.
var ErrOffline = errors.New("it is not in the cache, and downloads are off")

// Offline reports whether BFML_OFFLINE forbids downloads.
func Offline() bool { return EnvIsOn("BFML_OFFLINE") }

// EnvIsOn reports whether an environment variable is 1, on, yes or true.
func EnvIsOn(name string) bool {
	return slices.Contains([]string{"1", "on", "yes", "true"}, strings.ToLower(strings.TrimSpace(os.Getenv(name))))
}

// A short limit on connecting makes a missing network show within seconds.
const (
	connectTimeout = 4 * time.Second
	maxRedirects   = 10
)

var transport = &http.Transport{
	Proxy:             http.ProxyFromEnvironment,
	DialContext:       (&net.Dialer{Timeout: connectTimeout}).DialContext,
	IdleConnTimeout:   30 * time.Second,
	ForceAttemptHTTP2: true,
	// A .gz file must arrive as it is, even from a server that calls it gzip-encoded.
	DisableCompression: true,
}

// StatusError is a server's refusal.
type StatusError struct {
	Code   int
	Header http.Header
}

func (e *StatusError) Error() string {
	text := fmt.Sprintf("the server answered %d %s", e.Code, http.StatusText(e.Code))
	if reason := e.Header.Get("X-Error-Message"); reason != "" {
		text += fmt.Sprintf(" (%.300q)", reason)
	}
	if wait := e.wait(); wait > 0 {
		text += fmt.Sprintf(" and asks to wait %v", wait)
	}
	return text
}

// Head returns the headers of an address. It stops at the Hub's absolute redirects, as
// the answer that sends a download elsewhere is the one that describes the file. Notices may be nil.
func Head(ctx context.Context, address, token string, notices io.Writer) (http.Header, error) {
	var header http.Header
	err := retry(ctx, "HF_HUB_ETAG_TIMEOUT", notices, func(patience time.Duration) error {
		response, err := send(ctx, http.MethodHead, address, token, 0, patience)
		if err != nil {
			return err
		}
		header = response.Header
		if response.StatusCode != http.StatusOK {
			header.Del("Content-Length") // that of the redirect's own body
		}
		return response.Body.Close()
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", hostOf(address), err)
	}
	return header, nil
}

// send makes one request. Errors that another try would not cure are marked permanent.
func send(ctx context.Context, method, address, token string, offset int64, patience time.Duration) (*http.Response, error) {
	if Offline() {
		return nil, backoff.Permanent(ErrOffline)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer time.AfterFunc(patience, func() { cancel(errNoAnswer) }).Stop()
	request, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil {
		return nil, backoff.Permanent(errors.New("the address is not a valid URL"))
	}
	request.Header.Set("User-Agent", "bfml")
	request.Header.Set("Accept-Encoding", "identity")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	if offset > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	}
	response, err := (&http.Client{Transport: transport, CheckRedirect: checkRedirect}).Do(request)
	if err != nil && errors.Is(context.Cause(ctx), errNoAnswer) {
		return nil, errNoAnswer
	} else if err != nil {
		return nil, transportError(err)
	}
	if response.StatusCode < http.StatusBadRequest {
		return response, nil
	}
	_ = response.Body.Close()
	refusal := &StatusError{response.StatusCode, response.Header}
	if isPassing(refusal) {
		return nil, refusal
	}
	return nil, backoff.Permanent(refusal)
}

var errRedirectLoop = errors.New("it redirects without end")

func checkRedirect(next *http.Request, via []*http.Request) error {
	if len(via) >= maxRedirects {
		return errRedirectLoop
	}
	if first := via[0].URL; next.URL.Host != first.Host || next.URL.Scheme != first.Scheme {
		// net/http would pass the token on to subdomains and other ports.
		next.Header.Del("Authorization")
	}
	// A mirror may hand the whole question on, without an answer of its own.
	answer := next.Response.Header
	if target, err := url.Parse(answer.Get("Location")); err == nil && target.Host != "" && next.Method == http.MethodHead && answer.Get("X-Repo-Commit") != "" {
		return http.ErrUseLastResponse
	}
	return nil
}

// transportError drops the address, which may hold a signature, and allows retries only where a connection broke.
func transportError(err error) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return backoff.Permanent(unreachableError{errors.New("the host was not found")})
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return backoff.Permanent(unreachableError{errNoAnswer})
	}
	if opErr, ok := errors.AsType[*net.OpError](err); ok {
		if opErr.Op == "read" || opErr.Op == "write" {
			return opErr.Err
		}
		return backoff.Permanent(unreachableError{opErr.Err})
	}
	if isCutOff(err) {
		return errCutOff
	}
	return backoff.Permanent(err)
}

func hostOf(address string) string {
	if parsed, err := url.Parse(address); err == nil && parsed.Host != "" {
		return parsed.Host
	}
	return "the mirror"
}
