package hub

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bfml/bfml/internal/store/fetch"
)

var someCommit = strings.Repeat("ab", 20)

// fakeHub answers as the Hub does: small files after a relative redirect, and weights from another host.
type fakeHub struct {
	home     string // HF_HOME
	files    map[string]string
	commit   string
	token    string // required, if set
	corrupt  bool
	requests atomic.Int64
}

func newFakeHub(t *testing.T) *fakeHub {
	h := &fakeHub{home: t.TempDir(), commit: someCommit, files: map[string]string{
		configFile: `{"model_type": "distilbert"}`, "vocab.txt": "[PAD]\n", "tokenizer_config.json": "{}", weightsFile: "weights",
	}}
	storage := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" {
			t.Error("the token went to another host")
		}
		if h.corrupt {
			fmt.Fprint(w, strings.ToUpper(h.files[weightsFile]))
		} else {
			fmt.Fprint(w, h.files[weightsFile])
		}
	}))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.requests.Add(1)
		name := path.Base(r.URL.Path)
		if strings.Contains(r.URL.Path, "/1_Pooling/") {
			name = "1_Pooling/" + name
		}
		content, exists := h.files[name]
		sum := fmt.Sprintf("%x", sha256.Sum256([]byte(content)))
		w.Header().Set("X-Repo-Commit", h.commit)
		switch {
		case h.token != "" && r.Header.Get("Authorization") != "Bearer "+h.token:
			w.Header().Set("X-Error-Message", "Invalid credentials")
			w.WriteHeader(http.StatusUnauthorized)
		case !exists:
			w.WriteHeader(http.StatusNotFound)
		case name == weightsFile:
			w.Header().Set("X-Linked-Etag", strconv.Quote(sum))
			w.Header().Set("X-Linked-Size", strconv.Itoa(len(content)))
			http.Redirect(w, r, storage.URL+"/blob", http.StatusFound)
		case strings.Contains(r.URL.Path, "/resolve/"):
			http.Redirect(w, r, "/api/resolve-cache/"+name, http.StatusTemporaryRedirect)
		default:
			w.Header().Set("ETag", "W/"+strconv.Quote(sum[:40]))
			fmt.Fprint(w, content)
		}
	}))
	t.Cleanup(storage.Close)
	t.Cleanup(server.Close)
	for name, value := range map[string]string{
		"HF_ENDPOINT": server.URL, "HF_HOME": h.home, "BFML_CACHE": t.TempDir(),
		"HF_HUB_CACHE": "", "HF_TOKEN": "", "HF_HUB_OFFLINE": "", "BFML_OFFLINE": "", "TRANSFORMERS_OFFLINE": "",
		"HF_TOKEN_PATH": "", "HUGGINGFACE_HUB_CACHE": "", "HUGGING_FACE_HUB_TOKEN": "", "HF_HUB_DISABLE_IMPLICIT_TOKEN": "",
	} {
		t.Setenv(name, value)
	}
	return h
}

func writeFiles(t *testing.T, dir string, files map[string]string) {
	for name, content := range files {
		file := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.WriteFile(file, []byte(content), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
}

func (h *fakeHub) checkFolder(t *testing.T, folder string, err error) {
	t.Helper()
	for name, want := range h.files {
		if got, _ := os.ReadFile(filepath.Join(folder, name)); err != nil || string(got) != want {
			t.Fatalf("%s is %q, error %v", name, got, err)
		}
	}
}

func TestDownloadUsesHuggingFacesLayoutOnce(t *testing.T) {
	h := newFakeHub(t)
	h.token = "made-up"
	writeFiles(t, h.home, map[string]string{"token": "made-up\n"})
	folder, err := Resolve(t.Context(), "org/model", nil)
	h.checkFolder(t, folder, err)
	repo := filepath.Join(h.home, "hub", "models--org--model")
	ref, _ := os.ReadFile(filepath.Join(repo, "refs", "main"))
	if folder != filepath.Join(repo, "snapshots", someCommit) || string(ref) != someCommit {
		t.Errorf("folder %s, ref %q", folder, ref)
	}
	if target, _ := os.Readlink(filepath.Join(folder, weightsFile)); runtime.GOOS != "windows" && target != fmt.Sprintf("../../blobs/%x", sha256.Sum256([]byte("weights"))) {
		t.Errorf("the weights link to %q", target)
	}

	before := h.requests.Load()
	for _, name := range []string{"org/model", "org/model@main", "org/model@" + someCommit} {
		if again, err := Resolve(t.Context(), name, nil); again != folder || h.requests.Load() != before {
			t.Errorf("%s: %q, %v", name, again, err)
		}
	}
	if list := List(); len(list) != 1 || list[0] != (Cached{"org/model", folder, 7}) {
		t.Errorf("List() = %v", list)
	}

	h.commit, h.files[weightsFile] = strings.Repeat("cd", 20), "newer weights"
	folder, err = Update(t.Context(), "org/model", nil)
	h.checkFolder(t, folder, err)
}

func TestMovedCacheKeepsDownloadsOutOfHome(t *testing.T) {
	h := newFakeHub(t)
	t.Setenv("HF_HOME", "")
	t.Setenv("XDG_CACHE_HOME", h.home)
	folder, err := Resolve(t.Context(), "org/model@refs/pr/1", nil)
	h.checkFolder(t, folder, err)
	if entries, _ := os.ReadDir(h.home); !strings.HasPrefix(folder, os.Getenv("BFML_CACHE")) || len(entries) > 0 {
		t.Errorf("downloaded to %s; the home cache has %v", folder, entries)
	}
}

func TestOlderCacheWithoutOrganizationServesOnlyItsOwnModel(t *testing.T) {
	h := newFakeHub(t)
	t.Setenv("HF_HUB_OFFLINE", "YES")
	repo := filepath.Join(h.home, "hub", "models--"+path.Base(DefaultModel))
	writeFiles(t, repo, map[string]string{"refs/main": someCommit})
	writeFiles(t, filepath.Join(repo, "snapshots", someCommit), h.files)
	folder, err := Resolve(t.Context(), DefaultModel, nil)
	h.checkFolder(t, folder, err)
	if _, err := Resolve(t.Context(), "someone/"+path.Base(DefaultModel), nil); !errors.Is(err, fetch.ErrUnavailable) || h.requests.Load() > 0 {
		t.Errorf("a namesake gave %v after %d requests", err, h.requests.Load())
	}
}

func TestAnEmbedderInSeveralPartsArrivesWhole(t *testing.T) {
	h := newFakeHub(t)
	delete(h.files, weightsFile)
	maps.Copy(h.files, map[string]string{
		configFile: `{"model_type": "qwen2", "architectures": ["Qwen2Model"]}`, "modules.json": "[]", "1_Pooling/config.json": `{"pooling_mode": "mean"}`,
		indexFile: `{"weight_map": {"x": "a.safetensors", "y": "b.safetensors"}}`, "a.safetensors": "first", "b.safetensors": "second",
	})
	folder, err := Resolve(t.Context(), "org/model", nil)
	h.checkFolder(t, folder, err)
	asked := h.requests.Load()
	if again, err := Resolve(t.Context(), "org/model", nil); err != nil || again != folder || h.requests.Load() != asked {
		t.Errorf("the cached copy gave %q, %v", again, err)
	}
	imported, err := Import("org/copy", folder)
	h.checkFolder(t, imported, err)
}

func TestFailuresNameTheCauseAndLeaveNoModel(t *testing.T) {
	for cause, spoil := range map[string]func(*fakeHub){
		"wrong checksum":      func(h *fakeHub) { h.corrupt = true },
		"set HF_TOKEN":        func(h *fakeHub) { h.token = "needed" },
		"Invalid credentials": func(h *fakeHub) { h.token = "needed" },
		"may have expired": func(h *fakeHub) {
			h.token = "new"
			t.Setenv("HF_TOKEN", "old")
		},
		"is for images":           func(h *fakeHub) { h.files[configFile] = `{"architecture": "resnet18"}` },
		"no such model":           func(h *fakeHub) { h.files = nil },
		"not the Hub's":           func(h *fakeHub) { h.commit = "../outside" },
		"neither tokenizer.json":  func(h *fakeHub) { delete(h.files, "vocab.txt") },
		`architecture is "mamba"`: func(h *fakeHub) { h.files[configFile] = `{"model_type": "mamba"}` },
		"lacks b.safetensors": func(h *fakeHub) {
			delete(h.files, weightsFile)
			h.files[indexFile] = `{"weight_map": {"x": "b.safetensors"}}`
		},
		"no safetensors file beside it": func(h *fakeHub) {
			delete(h.files, weightsFile)
			h.files[indexFile] = `{"weight_map": {"x": "../b.safetensors"}}`
		},
		"save_pretrained": func(h *fakeHub) {
			delete(h.files, weightsFile)
			h.files["pytorch_model.bin"] = "pickle"
		},
	} {
		h := newFakeHub(t)
		spoil(h)
		_, err := Resolve(t.Context(), "org/model", nil)
		snapshots, _ := filepath.Glob(filepath.Join(h.home, "hub/*/snapshots"))
		partial, _ := filepath.Glob(filepath.Join(h.home, "hub/*/blobs/.*"))
		if !errors.Is(err, fetch.ErrUnavailable) || !strings.Contains(err.Error(), cause) || len(snapshots)+len(partial) > 0 {
			t.Errorf("%s: error %v, left %v %v", cause, err, snapshots, partial)
		}
	}
}

func TestDefaultModelMustHaveItsPinnedChecksum(t *testing.T) {
	newFakeHub(t)
	if _, err := Resolve(t.Context(), DefaultModel, nil); err == nil || !strings.Contains(err.Error(), "wrong checksum") {
		t.Fatal(err)
	}
}

func TestImportedModelResolvesOffline(t *testing.T) {
	h := newFakeHub(t)
	t.Setenv("BFML_OFFLINE", "1")
	source := t.TempDir()
	writeFiles(t, source, h.files)
	if _, err := Import("org/model", source); err != nil {
		t.Fatal(err)
	}
	folder, err := Resolve(t.Context(), "org/model", nil)
	h.checkFolder(t, folder, err)
	for name, cause := range map[string]string{"org/model": "imported already", DefaultModel: "another checksum"} {
		if _, err := Import(name, source); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Import(%s): %v", name, err)
		}
	}
}

func TestPathsAreNotNames(t *testing.T) {
	for _, name := range []string{"", "./model", "/model", "a/b/c", "../a", "a/b@../c", `a\b`, "a b", "a--b", "a/b?c"} {
		if IsName(name) {
			t.Errorf("%q was taken for a name", name)
		}
	}
}

func TestEachKindGetsItsFiles(t *testing.T) {
	for _, c := range []struct {
		kind  Kind
		files map[string]string
	}{
		{Text, map[string]string{configFile: `{"model_type": "roberta"}`, "vocab.json": "{}", "merges.txt": "a b"}},
		{Image, map[string]string{configFile: `{"model_type": "vit", "image_size": 224}`, "preprocessor_config.json": "{}"}},
		{Image, map[string]string{configFile: `{"architecture": "resnet18"}`}},
	} {
		h := newFakeHub(t)
		h.files, c.files[weightsFile] = c.files, "weights"
		if config, err := Config(t.Context(), "org/model", nil); err != nil || IsImageConfig(config) != c.kind.image || len(List()) > 0 {
			t.Errorf("config %s, error %v, cached %v", config, err, List())
		}
		folder, err := c.kind.Resolve(t.Context(), "org/model", nil)
		h.checkFolder(t, folder, err)
		before := h.requests.Load()
		if again, err := c.kind.Resolve(t.Context(), "org/model", nil); again != folder || h.requests.Load() != before {
			t.Errorf("%v was not found in the cache: %v", c.files, err)
		}
	}
}

func TestSnapshotWithoutItsTokenizerSettingsIsCompleted(t *testing.T) {
	h := newFakeHub(t)
	folder, _ := Resolve(t.Context(), "org/model", nil)
	if err := os.Remove(filepath.Join(folder, "tokenizer_config.json")); err != nil {
		t.Fatal(err)
	}
	t.Setenv("TRANSFORMERS_OFFLINE", "1")
	var notices strings.Builder
	if _, err := Resolve(t.Context(), "org/model", &notices); err != nil || !strings.Contains(notices.String(), "lacks tokenizer_config.json") {
		t.Errorf("offline: %v, notices %q", err, &notices)
	}
	t.Setenv("TRANSFORMERS_OFFLINE", "")
	folder, err := Resolve(t.Context(), "org/model", nil)
	h.checkFolder(t, folder, err)
}

func TestPinnedModelIsMainOnlyIfTheHubSaysSo(t *testing.T) {
	for commit, want := range map[string]string{defaultCommit: defaultCommit, someCommit: ""} {
		h := newFakeHub(t)
		h.commit = commit
		d := download{model: model{repo: DefaultModel}, dir: t.TempDir(), config: remoteFile{commit: defaultCommit}}
		err := d.writeRef(t.Context())
		if ref, _ := os.ReadFile(filepath.Join(d.dir, "refs", "main")); err != nil || string(ref) != want {
			t.Errorf("main at %s: ref %q, error %v", commit, ref, err)
		}
	}
}

func TestOlderVariables(t *testing.T) {
	h := newFakeHub(t)
	writeFiles(t, h.home, map[string]string{"elsewhere": "from-file\n"})
	for _, step := range [][3]string{
		{"HF_TOKEN_PATH", filepath.Join(h.home, "elsewhere"), "from-file"},
		{"HUGGING_FACE_HUB_TOKEN", "older", "older"},
		{"HF_TOKEN", "newer", "newer"},
		{"HF_HUB_DISABLE_IMPLICIT_TOKEN", "1", ""},
	} {
		if t.Setenv(step[0], step[1]); token() != step[2] {
			t.Errorf("with %s the token is %q", step[0], token())
		}
	}
	moved := t.TempDir()
	t.Setenv("HUGGINGFACE_HUB_CACHE", moved)
	if folder, err := Resolve(t.Context(), "org/model", nil); !strings.HasPrefix(folder, moved) {
		t.Errorf("%q, %v", folder, err)
	}
}
