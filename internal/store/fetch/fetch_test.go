package fetch

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var content = bytes.Repeat([]byte("0123456789abcde\n"), 20_000)

// setUp returns an empty cache, and a file that has one local address per handler.
func setUp(t *testing.T, handlers ...http.HandlerFunc) (root string, file File) {
	root = t.TempDir()
	t.Setenv("BFML_CACHE", root)
	t.Setenv("BFML_OFFLINE", "")
	t.Setenv("BFML_MIRROR", "")
	t.Setenv("HF_HUB_DOWNLOAD_TIMEOUT", "")
	firstWait = time.Millisecond
	file = File{Title: "Sample", Name: "sample.bin", SHA256: fmt.Sprintf("%x", sha256.Sum256(content))}
	for _, handler := range handlers {
		server := httptest.NewServer(handler)
		t.Cleanup(server.Close)
		file.URLs = append(file.URLs, server.URL+"/sample.bin")
	}
	return root, file
}

func filesUnder(root string) (names []string) {
	_ = fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, _ error) error {
		if !entry.IsDir() {
			names = append(names, name)
		}
		return nil
	})
	return names
}

func serve(w http.ResponseWriter, r *http.Request) {
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}

func serveHalf(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Length", strconv.Itoa(len(content)))
	_, _ = w.Write(content[:len(content)/2])
}

func refuse(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
}

// inTurn gives each request the next handler, and the last one from then on.
func inTurn(handlers ...http.HandlerFunc) http.HandlerFunc {
	var requests atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		handlers[min(int(requests.Add(1)), len(handlers))-1](w, r)
	}
}

func mustGet(t *testing.T, root string, file File) {
	t.Helper()
	path, err := Get(t.Context(), file, nil)
	got, _ := os.ReadFile(path)
	if names := filesUnder(root); err != nil || !bytes.Equal(got, content) || !slices.Equal(names, []string{"data/sample.bin"}) {
		t.Fatalf("error %v, %d bytes, cache %q", err, len(got), names)
	}
}

func TestFailuresLeaveTheCacheClean(t *testing.T) {
	for cause, handler := range map[string]http.HandlerFunc{
		"403 Forbidden":           refuse(http.StatusForbidden),
		"503 Service Unavailable": refuse(http.StatusServiceUnavailable),
		"202 Accepted":            refuse(http.StatusAccepted),
		"cut off":                 serveHalf,
		"wrong checksum":          func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("<html>Log in</html>")) },
		"above the limit":         func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "9000000000") },
		"redirects without end":   func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/again", http.StatusFound) },
		"was cut off": func(w http.ResponseWriter, r *http.Request) {
			serveHalf(w, r)
			<-r.Context().Done()
		},
	} {
		root, file := setUp(t, handler)
		if cause == "was cut off" {
			t.Setenv("HF_HUB_DOWNLOAD_TIMEOUT", "0.05")
		}
		_, err := Get(t.Context(), file, nil)
		if names := filesUnder(root); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), cause) || len(names) > 0 {
			t.Errorf("%s: error %v, cache %q", cause, err, names)
		}
	}
}

func TestRecovery(t *testing.T) {
	onlyTheRest := func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == fmt.Sprintf("bytes=%d-", len(content)/2) {
			serve(w, r)
		}
	}
	whole := func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(content) }
	for name, handlers := range map[string][]http.HandlerFunc{
		"second address": {refuse(http.StatusNotFound), serve},
		"corrupt first":  {refuse(http.StatusOK), serve},
		"busy at first":  {inTurn(refuse(http.StatusTooManyRequests), refuse(http.StatusBadGateway), serve)},
		"resumed":        {inTurn(serveHalf, onlyTheRest)},
		"range ignored":  {inTurn(serveHalf, whole)},
		"hung up":        {inTurn(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, serve)},
	} {
		t.Run(name, func(t *testing.T) {
			root, file := setUp(t, handlers...)
			mustGet(t, root, file)
		})
	}
}

func TestCachedFileIsReusedUnlessDamaged(t *testing.T) {
	var requests atomic.Int64
	root, file := setUp(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		serve(w, r)
	})
	t.Setenv("BFML_OFFLINE", "1")
	if _, err := Get(t.Context(), file, nil); !errors.Is(err, ErrUnavailable) || requests.Load() != 0 {
		t.Fatalf("offline: %v after %d requests", err, requests.Load())
	}
	t.Setenv("BFML_OFFLINE", "0")
	mustGet(t, root, file)
	mustGet(t, root, file)

	_ = os.WriteFile(filepath.Join(root, "data", file.Name), content[1:], 0o644)
	mustGet(t, root, file)
	if requests.Load() != 2 {
		t.Errorf("%d requests, want 2", requests.Load())
	}
}

func TestMirrorReplacesTheAddresses(t *testing.T) {
	root, file := setUp(t, func(http.ResponseWriter, *http.Request) { t.Error("the file's own address was asked") }, serve)
	t.Setenv("BFML_MIRROR", strings.TrimSuffix(file.URLs[1], file.Name))
	mustGet(t, root, file)
}

func TestOverlappingDownloads(t *testing.T) {
	const downloads = 4
	var halfway, done sync.WaitGroup
	halfway.Add(downloads)
	root, file := setUp(t, func(w http.ResponseWriter, r *http.Request) {
		serveHalf(w, r)
		halfway.Done()
		halfway.Wait()
		_, _ = w.Write(content[len(content)/2:])
	})
	for range downloads {
		done.Go(func() {
			if path, err := Get(t.Context(), file, nil); err != nil || !HasSHA256(path, file.SHA256) {
				t.Errorf("%q, %v", path, err)
			}
		})
	}
	done.Wait()
	mustGet(t, root, file)
}

func TestInterruptIsNotUnavailability(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	root, file := setUp(t, func(w http.ResponseWriter, r *http.Request) {
		serveHalf(w, r)
		cancel()
		<-r.Context().Done()
	})
	if _, err := Get(ctx, file, nil); !errors.Is(err, context.Canceled) || errors.Is(err, ErrUnavailable) || len(filesUnder(root)) > 0 {
		t.Fatalf("error %v, cache %q", err, filesUnder(root))
	}
}

func silent(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func TestSlowAnswerKeepsWhatWasReceived(t *testing.T) {
	root, file := setUp(t, inTurn(serveHalf, silent, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == "" {
			t.Error("the download began again")
		}
		serve(w, r)
	}))
	t.Setenv("HF_HUB_DOWNLOAD_TIMEOUT", "0.3")
	mustGet(t, root, file)
}

func TestSilenceEndsAfterLongerAndLongerWaits(t *testing.T) {
	_, file := setUp(t, silent)
	t.Setenv("HF_HUB_ETAG_TIMEOUT", "0.02")
	start := time.Now()
	_, err := Head(t.Context(), file.URLs[0], "", nil)
	if !errors.Is(err, errNoAnswer) || time.Since(start) < 140*time.Millisecond {
		t.Errorf("%v after %v", err, time.Since(start))
	}
}

func TestAskedWaitIsKept(t *testing.T) {
	busy := func(name, value string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set(name, value)
			w.WriteHeader(http.StatusTooManyRequests)
		}
	}
	_, file := setUp(t, inTurn(busy("Retry-After", "0.2"), busy("RateLimit", `"resolvers";r=0;t=1`), serve), busy("Retry-After", "3600"))
	var notices strings.Builder
	start := time.Now()
	if _, err := Head(t.Context(), file.URLs[0], "", &notices); err != nil || time.Since(start) < 1200*time.Millisecond || !strings.Contains(notices.String(), "wait 1s") {
		t.Errorf("%v after %v, with the notices %q", err, time.Since(start), &notices)
	}
	if _, err := Head(t.Context(), file.URLs[1], "", nil); err == nil || !strings.Contains(err.Error(), "wait 1h") {
		t.Errorf("an hour's wait gave %v", err)
	}
}

func TestHeadStopsAtAnAbsoluteRedirectToTheSameHost(t *testing.T) {
	_, file := setUp(t, inTurn(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Repo-Commit", "abc")
		http.Redirect(w, r, "http://"+r.Host+"/storage", http.StatusFound)
	}, serve))
	if header, err := Head(t.Context(), file.URLs[0], "", nil); err != nil || header.Get("X-Repo-Commit") != "abc" {
		t.Errorf("%v, %v", header, err)
	}
}
