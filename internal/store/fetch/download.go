package fetch

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/dustin/go-humanize"

	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// Request is one file at one address.
type Request struct {
	Title   string // for notices
	URL     string
	Token   string // sent to URL's host only
	SHA256  string // in hex; empty if unknown
	Size    int64  // zero if unknown
	MaxSize int64
}

var errCutOff = errors.New("the transfer was cut off")

func isCutOff(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// Download writes the file to path, whose folder must exist. Processes that download one file at
// once each write a temporary file of their own, and the last rename wins with the same bytes.
func Download(ctx context.Context, request Request, path string, notices io.Writer) error {
	complete := false
	err := atomicfile.Write(path, func(file io.Writer) error {
		digest := sha256.New()
		t := &transfer{Request: request, to: io.MultiWriter(file, digest), notices: cmp.Or(notices, io.Discard)}
		if err := t.run(ctx); err != nil {
			return fmt.Errorf("%s: %w", hostOf(request.URL), err)
		}
		if request.SHA256 != "" && hex.EncodeToString(digest.Sum(nil)) != request.SHA256 {
			return fmt.Errorf("%s: the file has the wrong checksum", hostOf(request.URL))
		}
		complete = true
		return nil
	})
	// Windows cannot replace the copy that a faster process already has open.
	if err != nil && complete && request.SHA256 != "" && HasSHA256(path, request.SHA256) {
		return nil
	}
	return err
}

// transfer is a download's state across tries.
type transfer struct {
	Request
	to       io.Writer
	notices  io.Writer
	meter    *progress.Meter
	received int64
}

// run goes on for as long as each round of tries gets further.
func (t *transfer) run(ctx context.Context) error {
	defer func() {
		if t.meter != nil {
			t.meter.Close()
		}
	}()
	if t.Size > t.MaxSize {
		return t.tooLarge()
	}
	for {
		before := t.received
		err := retry(ctx, "HF_HUB_DOWNLOAD_TIMEOUT", t.notices, func(patience time.Duration) error { return t.try(ctx, patience) })
		if !isPassing(err) || t.received == before || ctx.Err() != nil {
			return err
		}
	}
}

func (t *transfer) tooLarge() error {
	return fmt.Errorf("the file is above the limit of %s", humanize.Bytes(uint64(t.MaxSize)))
}

func (t *transfer) try(ctx context.Context, patience time.Duration) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	response, err := send(ctx, http.MethodGet, t.URL, t.Token, t.received, patience)
	if lost, ok := errors.AsType[unreachableError](err); ok && t.received > 0 {
		return lost // worth another try, as the host was there a moment ago
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	position := int64(0) // a server that ignores Range starts again
	switch {
	case response.StatusCode == http.StatusPartialContent && strings.HasPrefix(response.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", t.received)):
		position = t.received
	case response.StatusCode != http.StatusOK:
		return backoff.Permanent(&StatusError{response.StatusCode, response.Header})
	case response.ContentLength > t.MaxSize:
		return backoff.Permanent(t.tooLarge())
	}
	if t.meter == nil {
		t.announce(cmp.Or(t.Size, response.ContentLength))
	}
	stalled := time.AfterFunc(2*patience, cancel)
	defer stalled.Stop()
	buffer := make([]byte, 1<<16)
	for {
		n, readErr := response.Body.Read(buffer)
		stalled.Reset(2 * patience)
		known := min(int64(n), max(t.received-position, 0))
		if err := t.write(buffer[known:n]); err != nil {
			return backoff.Permanent(err)
		}
		position += int64(n)
		switch {
		case readErr == io.EOF && t.received >= t.Size:
			return nil
		case readErr != nil:
			return errCutOff
		}
	}
}

func (t *transfer) announce(size int64) {
	sizeText := ""
	if size > 0 {
		sizeText = " (" + humanize.Bytes(uint64(size)) + ")"
	}
	fmt.Fprintf(t.notices, "Downloading %s%s from %s\n", t.Title, sizeText, hostOf(t.URL))
	t.meter = progress.New(t.notices, t.Title, float64(size))
}

func (t *transfer) write(data []byte) error {
	switch t.received += int64(len(data)); {
	case t.received > t.MaxSize:
		return t.tooLarge()
	case t.Size > 0 && t.received > t.Size:
		return errors.New("the file is longer than announced")
	}
	t.meter.Set(float64(t.received), humanize.Bytes(uint64(t.received)))
	_, err := t.to.Write(data)
	return err
}

// SHA256Of returns a file's checksum in hex.
func SHA256Of(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	digest := sha256.New()
	if _, err := io.Copy(digest, file); err != nil {
		return "", err
	}
	return hex.EncodeToString(digest.Sum(nil)), nil
}

// HasSHA256 reports whether the file exists and has this checksum.
func HasSHA256(path, want string) bool {
	got, err := SHA256Of(path)
	return err == nil && got == want
}

// Copy writes the file at source to path, atomically.
func Copy(path, source string) error {
	file, err := os.Open(source)
	if err != nil {
		return err
	}
	defer file.Close()
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := io.Copy(w, file)
		return err
	})
}
