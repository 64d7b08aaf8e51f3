package inference

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bfml/bfml/internal/nn/raster"
)

var (
	colourPair = raster.ImageShape{Channels: 3, Height: 1, Width: 2}
	twoImages  = []float32{0, 0.2, 0.4, 0.6, 0.8, 1, 1, 1, 0, 0, 0, 0}
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// ask opens a model and returns its rows for some images.
func ask(ctx context.Context, address string, config Config, pixels []float32) (rows [][]float64, traffic Traffic, err error) {
	m, err := Open(ctx, address, config, func() (raster.ImageShape, error) { return colourPair, nil })
	if err != nil {
		return nil, traffic, err
	}
	defer m.Close()
	rows = make([][]float64, len(pixels)/m.Shape().Size())
	err = m.Ask(ctx, pixels, func(image int, numbers []float64) error { rows[image] = numbers; return nil })
	return rows, m.Traffic(), err
}

func TestRequestsAndRepliesFollowTheProtocols(t *testing.T) {
	const scores = `{"outputs":[{"name":"y","shape":[2,2],"datatype":"FP32","data":[1,2,3,4]}]}`
	for _, test := range []struct {
		path, metadata, request, reply string
		config                         Config
	}{
		{"/v2/models/m", `{"inputs":[{"name":"x","datatype":"FP32","shape":[-1,3,1,2]}],"outputs":[{"name":"y"}]}`,
			`/v2/models/m/infer {"inputs":[{"name":"x","datatype":"FP32","shape":[2,3,1,2],"data":[0.0,0.2,0.4,0.6,0.8,1.0,1.0,1.0,0.0,0.0,0.0,0.0]}],"outputs":[{"name":"y"}]}`, scores, Config{}},
		{"/v2/models/m/versions/2/infer", `{"inputs":[{"name":"x","datatype":"UINT8","shape":[3,1,2,3]}]}`,
			`/v2/models/m/versions/2/infer {"inputs":[{"name":"x","datatype":"UINT8","shape":[3,1,2,3],"data":[0,102,204,51,153,255,255,0,0,255,0,0,0,0,0,0,0,0]}]}`,
			`{"outputs":[{"name":"label","shape":[3],"data":["a","b","a"]},{"name":"probs","shape":[3,2],"data":[[1,2],[3,4],[5,6]]}]}`, Config{Layout: HWC}},
		{"/v1/models/m:predict", "", `/v1/models/m:predict {"instances":[[[[0.0,0.2]],[[0.4,0.6]],[[0.8,1.0]]],[[[1.0,1.0]],[[0.0,0.0]],[[0.0,0.0]]]]}`,
			`{"predictions":[[1,2],[3,4]]}`, Config{}},
		{"/p", "", `/p {"instances":[[0.0,0.2,0.4,0.6,0.8,1.0],[1.0,1.0,0.0,0.0,0.0,0.0]]}`, `{"predictions":[{"class":1,"scores":[1,2]},{"class":1,"scores":[3,4]}]}`, Config{Layout: Flat}},
		{"/p", "", "", `{"a":[[1,2],[3,4]],"b":[[0,0],[0,0]]}`, Config{Output: "a"}},
		{"/p", "", "", `[[1,2],[3,4]]`, Config{}},
	} {
		address := serve(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				fmt.Fprint(w, test.metadata)
				return
			}
			if body, _ := io.ReadAll(r.Body); test.request != "" && r.URL.Path+" "+string(body) != test.request {
				t.Errorf("got %s %s, want %s", r.URL.Path, body, test.request)
			}
			fmt.Fprint(w, test.reply)
		})
		if rows, _, err := ask(t.Context(), address+test.path, test.config, twoImages); err != nil || fmt.Sprint(rows) != "[[1 2] [3 4]]" {
			t.Errorf("%s gave %v, %v", test.reply, rows, err)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for _, test := range []struct{ path, reply, cause string }{
		{"/p", `<html>`, `no list of 2 "predictions"`},
		{"/p", `{"predictions":[[1,2]]}`, `no list of 2 "predictions"`},
		{"/p", `{"predictions":[[1,2],[3]]}`, "differ in length"},
		{"/p", `{"predictions":["cat","dog"]}`, "else than numbers"},
		{"/p", `{"predictions":[[1,null],[3,4]]}`, "else than numbers"},
		{"/p", `{"a":[1,2],"b":[3,4]}`, "--output"},
		{"/p", `{"classes":[[7,2],[1,0]],"scores":[[0.6,0.3],[0.9,0.1]]}`, "the top few"},
		{"/p", `[{"label":"cat","score":0.9},{"label":"dog","score":0.8}]`, "the top few"},
		{"/v2/models/m", `{"inputs":[{"name":"x","datatype":"BYTES","shape":[1]}]}`, `type "BYTES"`},
		{"/v2/models/m", `{"inputs":[{"name":"x"},{"name":"z"}]}`, "2 inputs"},
		{"/v2/models/m", `{"inputs":[{"name":"x","shape":[-1,7]}]}`, "do not fit"},
		{"/v2/models/m", `{"inputs":[{"name":"x","shape":[9999,3,9999,9999]}]}`, "over the limit"},
		{"/p?api_key=hush", ``, TokenVariable},
	} {
		address := serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, test.reply) })
		if _, _, err := ask(t.Context(), address+test.path, Config{}, twoImages); err == nil || !strings.Contains(err.Error(), test.cause) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s gave %v, want an error about %s", test.reply, err, test.cause)
		}
	}
}

func TestTheTokenStaysWithItsHostAndOutOfErrors(t *testing.T) {
	t.Setenv(TokenVariable, "hush\n")
	other := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") })
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", other)
		w.WriteHeader(http.StatusTemporaryRedirect)
		fmt.Fprintf(w, "%s|%s", r.Header.Get("Authorization"), r.Header.Get("X-Key"))
	})
	for header, echo := range map[string]string{"": "`Bearer [token]|`", "X-Key": "`|[token]`"} {
		t.Setenv(HeaderVariable, header)
		if _, traffic, err := ask(t.Context(), address, Config{}, twoImages); err == nil || !strings.Contains(err.Error(), echo) || traffic.Requests != 1 {
			t.Errorf("got %v after %+v, want the echo %s", err, traffic, echo)
		}
	}
}

func TestPassingFaultsAreRetriedAndCounted(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var arrivals []time.Time
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		mu.Lock()
		arrivals = append(arrivals, time.Now())
		count := len(arrivals)
		mu.Unlock()
		switch count {
		case 1:
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		case 3:
			panic(http.ErrAbortHandler)
		default:
			fmt.Fprint(w, `[[1,2]]`)
		}
	})
	_, traffic, err := ask(t.Context(), address, Config{Batch: 1}, twoImages)
	if err != nil || traffic != (Traffic{Requests: 4, Failed: 2, Images: 4}) || arrivals[1].Sub(arrivals[0]) < time.Second {
		t.Errorf("got %v after %+v at %v", err, traffic, arrivals)
	}
}

func TestLastingFaultsEndTheCall(t *testing.T) {
	t.Parallel()
	for cause, test := range map[string]struct {
		requests int
		handler  http.HandlerFunc
	}{
		"--timeout":   {2, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body); <-r.Context().Done() }},
		TokenVariable: {1, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) }},
		"a wait of 1h0m0s": {1, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Date", "Mon, 01 Jan 2001 00:00:00 GMT")
			w.Header().Set("Retry-After", "Mon, 01 Jan 2001 01:00:00 GMT")
			w.WriteHeader(http.StatusServiceUnavailable)
		}},
	} {
		config := Config{Retries: new(1)}
		if cause == "--timeout" {
			config.Timeout = 20 * time.Millisecond
		}
		if _, traffic, err := ask(t.Context(), serve(t, test.handler), config, twoImages); err == nil || !strings.Contains(err.Error(), cause) || traffic.Failed != test.requests {
			t.Errorf("got %v after %+v, want %s", err, traffic, cause)
		}
	}
}

func TestWorkersShareOneRate(t *testing.T) {
	t.Parallel()
	var requests atomic.Int32
	address := serve(t, func(w http.ResponseWriter, _ *http.Request) { requests.Add(1); fmt.Fprint(w, `[[1,2]]`) })
	start := time.Now()
	_, _, err := ask(t.Context(), address, Config{Batch: 1, Workers: 4, Rate: 20}, slices.Repeat(twoImages, 3))
	if took := time.Since(start); err != nil || requests.Load() != 6 || took < 5*time.Second/20 {
		t.Errorf("%d requests took %v: %v", requests.Load(), took, err)
	}
}
