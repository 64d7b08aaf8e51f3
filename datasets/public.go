package datasets

import (
	"context"
	"io"

	"github.com/bfml/bfml/internal/store/fetch"
)

// ErrUnavailable matches, by errors.Is, the failure to get public data that is not in the cache.
var ErrUnavailable = fetch.ErrUnavailable

// California returns the 20,640 rows of California housing (Pace and Barry, 1997) with scikit-learn's
// eight features. A download reports its progress to notices, which may be nil.
func California(ctx context.Context, options TableOptions, notices io.Writer) (*Table, error) {
	path, err := fetch.Get(ctx, fetch.California, notices)
	if err != nil {
		return nil, err
	}
	t, err := ReadTable(path, options)
	if err != nil {
		return nil, err
	}
	t.IsCalifornia = true // an imported copy may have a header
	return t, nil
}

// IMDb returns the 25,000 training and 25,000 test reviews of Maas et al. (2011), labelled
// "negative" or "positive". A download reports its progress to notices, which may be nil.
func IMDb(ctx context.Context, notices io.Writer) (*Texts, error) {
	path, err := fetch.Get(ctx, fetch.IMDb, notices)
	if err != nil {
		return nil, err
	}
	return ReadTexts(path, TextOptions{})
}
