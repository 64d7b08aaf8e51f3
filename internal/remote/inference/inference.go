// Package inference asks an image classifier behind HTTP, in KServe's v2 protocol or in plain JSON.
package inference

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bfml/bfml/internal/nn/raster"
)

// Defaults and limits.
const (
	DefaultBatch   = 8
	DefaultTimeout = time.Minute
	DefaultRetries = 5
	MaxBatch       = 4096
)

// Config says how to reach a model. Zero takes the default, or means no limit.
type Config struct {
	// Layout is needed only where the server does not state its input's shape.
	Layout Layout
	// Output names the one that holds the scores, where a reply has several.
	Output string
	// Batch is the most images in one request, and Workers the most requests at once.
	Batch, Workers int
	// Rate is the most requests in a second.
	Rate float64
	// Timeout bounds one request.
	Timeout time.Duration
	// Retries is how often a request is sent again after a passing fault.
	Retries *int
	// Notify, if set, receives advice for the user, from any goroutine.
	Notify func(message string)
}

// Check names the first setting that makes no sense by its flag.
func (c Config) Check() error {
	switch {
	case c.Layout != "" && !slices.Contains(Layouts, c.Layout):
		return fmt.Errorf("--layout must be one of %v, not %q", Layouts, c.Layout)
	case c.Batch < 0 || c.Batch > MaxBatch:
		return fmt.Errorf("--batch must be from 1 to %d, not %d", MaxBatch, c.Batch)
	case !(c.Rate >= 0):
		return fmt.Errorf("--rate must be positive, not %v", c.Rate)
	case c.Retries != nil && *c.Retries < 0:
		return fmt.Errorf("--retries must be 0 or more, not %d", *c.Retries)
	}
	return nil
}

// IsURL reports whether a model's name is an address.
func IsURL(name string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(name), "://")
	return found && (scheme == "http" || scheme == "https")
}

var secretParameter = regexp.MustCompile(`(?i)key|token|secret|passw|^sig|signature|^code$|credential|^auth`)

// parseURL refuses an address that holds a secret, since results keep the address. Its errors never quote it.
func parseURL(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" {
		return nil, errors.New("the model's URL is not of the form http://host:port/path")
	}
	holdsSecret := u.User != nil
	for name := range u.Query() {
		holdsSecret = holdsSecret || secretParameter.MatchString(name)
	}
	if holdsSecret {
		return nil, fmt.Errorf("the model's URL holds a password or a key, which would be saved with the results: put it in %s", TokenVariable)
	}
	return u, nil
}

// A protocol is one way to put a batch into a request and to read the reply.
type protocol interface {
	encode(batch tensor) []byte
	// decode returns the numbers of all images, end to end.
	decode(reply []byte, images int) ([]float64, error)
}

// Model is a classifier on a server. It is safe for concurrent use.
type Model struct {
	*client
	address  string
	protocol protocol
	input    input
	batch    int
}

// Open prepares to ask the model at an address. It sends no image, but reads the metadata of a v2 server.
// shape is called only if that leaves the images' shape open.
func Open(ctx context.Context, address string, config Config, shape func() (raster.ImageShape, error)) (*Model, error) {
	u, err := parseURL(address)
	if err != nil {
		return nil, err
	}
	m := &Model{address: address, protocol: plainJSON{config.Output}, batch: cmp.Or(config.Batch, DefaultBatch)}
	if m.client, err = newClient(u, config); err != nil {
		return nil, err
	}
	var stated tensorMetadata
	if metadataURL, inferURL, isV2 := v2Addresses(u); isV2 {
		described, err := m.readMetadata(ctx, metadataURL, config.Output)
		if err != nil {
			m.Close()
			return nil, fmt.Errorf("%s: %w", metadataURL, err)
		}
		m.address, m.protocol, stated = inferURL, described, described.input
	}
	if m.input, err = fitInput(stated, config.Layout, shape); err != nil {
		m.Close()
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	m.batch = cmp.Or(m.input.fixedBatch, m.batch)
	return m, nil
}

// Shape is that of one image.
func (m *Model) Shape() raster.ImageShape { return m.input.shape }

// TakesLevels reports whether the server takes bytes, so that a pixel of 1 is sent as 255.
func (m *Model) TakesLevels() bool { return m.input.levels }

// Ask sends images, and gives each one's numbers to done, perhaps from several goroutines at once.
func (m *Model) Ask(ctx context.Context, pixels []float32, done func(image int, numbers []float64) error) error {
	size := m.input.shape.Size()
	group, asking := errgroup.WithContext(ctx)
	group.SetLimit(cap(m.slots))
	for first := 0; first < len(pixels)/size && asking.Err() == nil; first += m.batch {
		group.Go(func() error {
			rows, err := m.askBatch(asking, pixels[first*size:min((first+m.batch)*size, len(pixels))])
			for i := 0; i < len(rows) && err == nil; i++ {
				err = done(first+i, rows[i])
			}
			return err
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

func (m *Model) askBatch(ctx context.Context, pixels []float32) ([][]float64, error) {
	batch := m.input.tensorOf(pixels)
	reply, err := m.send(ctx, m.address, m.protocol.encode(batch), batch.images)
	if err != nil {
		return nil, fmt.Errorf("sending %s of shape %v to %s: %w", batch.kind(), batch.dims, m.address, err)
	}
	numbers, err := m.protocol.decode(reply, batch.images)
	if err == nil && (len(numbers) == 0 || len(numbers)%batch.images != 0) {
		err = fmt.Errorf("it has %d numbers for %d images", len(numbers), batch.images)
	}
	if err != nil {
		return nil, fmt.Errorf("the reply of %s: %s, in %s", m.address, m.redact(err.Error()), m.quote(reply))
	}
	rows := slices.Collect(slices.Chunk(numbers, len(numbers)/batch.images))
	return rows[:len(pixels)/m.input.shape.Size()], nil
}
