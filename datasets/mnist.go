package datasets

import (
	"compress/gzip"
	_ "embed"
	"io"
	"strings"
	"sync"
)

var (
	//go:embed mnist/t10k-images-idx3-ubyte.gz
	mnistTestImages string
	//go:embed mnist/t10k-labels-idx1-ubyte.gz
	mnistTestLabels string
	//go:embed mnist/train-first-1000-images-idx3-ubyte.gz
	mnistDistillationImages string
)

// MNISTTest returns the 10,000 labelled test images of MNIST, which are built in.
func MNISTTest() *Images {
	const count, headerSize = 10000, 8
	set := embeddedDigits(mnistTestImages, count)
	set.Labels = make([]int, count)
	labels := lazyGunzip{packed: mnistTestLabels}
	for i, label := range labels.slice(headerSize, count) {
		set.Labels[i] = int(label)
	}
	return set
}

// MNISTDistillation returns the first 1,000 training images of MNIST, without labels.
// They are built in, for showing to a teacher.
func MNISTDistillation() *Images { return embeddedDigits(mnistDistillationImages, 1000) }

func embeddedDigits(packed string, count int) *Images {
	const headerSize = 16
	file := &lazyGunzip{packed: packed}
	return &Images{
		Shape: ImageShape{Channels: 1, Height: 28, Width: 28},
		count: count,
		read: func(dst []float32, index int) {
			pixelsFromBytes(dst, file.slice(headerSize+index*len(dst), len(dst)))
		},
	}
}

// lazyGunzip unpacks a built-in file only as far as it is read: most runs want one of the
// first images, and unpacking them all would be most of the program's start-up time.
type lazyGunzip struct {
	packed   string
	mu       sync.Mutex
	stream   *gzip.Reader
	unpacked []byte
}

func (g *lazyGunzip) slice(offset, length int) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	var err error
	if g.stream == nil {
		g.stream, err = gzip.NewReader(strings.NewReader(g.packed))
	}
	if have := len(g.unpacked); err == nil && have < offset+length {
		g.unpacked = append(g.unpacked, make([]byte, offset+length-have)...)
		_, err = io.ReadFull(g.stream, g.unpacked[have:])
	}
	if err != nil {
		panic("datasets: the built-in MNIST is damaged: " + err.Error())
	}
	return g.unpacked[offset : offset+length]
}
