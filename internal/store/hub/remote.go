package hub

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/store/fetch"
)

const (
	maxWeightsSize = 8_000_000_000
	maxOtherSize   = 100_000_000
)

var (
	// An ETag becomes a file name.
	etagPattern   = regexp.MustCompile(`^\w[\w.+=-]{0,127}$`)
	sha256Pattern = regexp.MustCompile(`^[0-9a-f]{64}$`)
	errNoFile     = errors.New("no such file")
)

// remoteFile is what the Hub says about a file.
type remoteFile struct {
	name, commit, etag string
	size               int64
}

func (m model) address(revision, file string) string {
	endpoint := strings.TrimRight(cmp.Or(os.Getenv("HF_ENDPOINT"), "https://huggingface.co"), "/")
	return endpoint + "/" + m.repo + "/resolve/" + url.PathEscape(revision) + "/" + file
}

func (m model) stat(ctx context.Context, revision, name string) (remoteFile, error) {
	header, err := fetch.Head(ctx, m.address(revision, name), token())
	if refusal, ok := errors.AsType[*fetch.StatusError](err); ok {
		switch refusal.Code {
		case http.StatusNotFound:
			return remoteFile{}, errNoFile
		case http.StatusUnauthorized, http.StatusForbidden:
			// The Hub answers alike for a private model and a missing one.
			return remoteFile{}, fmt.Errorf("%w: check the name, and set HF_TOKEN if the model is private or gated", err)
		}
	}
	if err != nil {
		return remoteFile{}, err
	}
	file := remoteFile{name: name, commit: header.Get("X-Repo-Commit")}
	file.etag = strings.Trim(strings.TrimPrefix(cmp.Or(header.Get("X-Linked-Etag"), header.Get("ETag")), "W/"), `"`)
	file.size, _ = strconv.ParseInt(cmp.Or(header.Get("X-Linked-Size"), header.Get("Content-Length")), 10, 64)
	if !commitPattern.MatchString(file.commit) || !etagPattern.MatchString(file.etag) || file.size < 0 {
		return remoteFile{}, fmt.Errorf("the answer about %s is not the Hub's: check HF_ENDPOINT and any proxy", name)
	}
	return file, nil
}

// listFiles asks about every file before any is downloaded, all at one commit. The
// config comes first and the weights last, as their presence marks a snapshot complete.
func (m model) listFiles(ctx context.Context) ([]remoteFile, error) {
	revision := m.revisions()[0]
	config, err := m.stat(ctx, revision, configFile)
	if errors.Is(err, errNoFile) {
		return nil, fmt.Errorf("the Hub has no such model, or no %s at revision %s", configFile, revision)
	} else if err != nil {
		return nil, err
	}
	files := []remoteFile{config}
	for _, name := range slices.Concat(optionalFiles, vocabularyFiles, []string{weightsFile}) {
		if file, err := m.stat(ctx, config.commit, name); err == nil {
			file.commit = config.commit
			files = append(files, file)
		} else if !errors.Is(err, errNoFile) {
			return nil, err
		}
	}
	last := &files[len(files)-1]
	if last.name != weightsFile {
		if _, err := m.stat(ctx, config.commit, "pytorch_model.bin"); err == nil {
			return nil, errPickle
		}
		return nil, fmt.Errorf("it has no %s (weights in several parts are not supported)", weightsFile)
	}
	if !slices.ContainsFunc(files, func(file remoteFile) bool { return slices.Contains(vocabularyFiles, file.name) }) {
		return nil, fmt.Errorf("it has neither %s", strings.Join(vocabularyFiles, " nor "))
	}
	if m.repo == DefaultModel && m.revision == "" {
		last.etag = defaultSHA256
	}
	return files, nil
}

func (m model) download(ctx context.Context, notices io.Writer) (string, error) {
	files, err := m.listFiles(ctx)
	if err != nil {
		return "", err
	}
	root, err := writableCache()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(root, folderName(m.repo))
	commit := files[0].commit
	snapshot := filepath.Join(dir, "snapshots", commit)
	var missing []remoteFile
	for _, file := range files {
		path := filepath.Join(snapshot, file.name)
		if !has(snapshot, file.name) {
			missing, path = append(missing, file), filepath.Join(dir, "blobs", file.etag)
			if err := m.downloadBlob(ctx, file, path, notices); err != nil {
				return "", fmt.Errorf("%s: %w", file.name, err)
			}
		}
		if file.name == configFile {
			if err := checkArchitecture(path); err != nil {
				return "", err
			}
		}
	}
	for _, file := range missing {
		if err := link(snapshot, file); err != nil {
			return "", err
		}
	}
	if revision := m.revisions()[0]; revision != commit {
		ref := filepath.Join(dir, "refs", filepath.FromSlash(revision))
		if err := os.MkdirAll(filepath.Dir(ref), 0o755); err != nil {
			return "", err
		}
		return snapshot, atomicfile.WriteBytes(ref, []byte(commit))
	}
	return snapshot, nil
}

func (m model) downloadBlob(ctx context.Context, file remoteFile, path string, notices io.Writer) error {
	request := fetch.Request{Title: m.repo, URL: m.address(file.commit, file.name), Token: token(), Size: file.size, MaxSize: maxWeightsSize}
	if sha256Pattern.MatchString(file.etag) { // so it is for large files
		request.SHA256 = file.etag
	}
	if info, err := os.Stat(path); err == nil && info.Size() == file.size && (request.SHA256 == "" || fetch.HasSHA256(path, request.SHA256)) {
		return nil
	}
	if file.name != weightsFile {
		request.MaxSize, notices = maxOtherSize, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return fetch.Download(ctx, request, path, notices)
}

func link(snapshot string, file remoteFile) error {
	if err := os.MkdirAll(snapshot, 0o755); err != nil {
		return err
	}
	path, blob := filepath.Join(snapshot, file.name), filepath.Join("..", "..", "blobs", file.etag)
	err := os.Symlink(blob, path)
	if err == nil || errors.Is(err, fs.ErrExist) && has(snapshot, file.name) {
		return nil
	}
	// Windows allows links to few users. This also replaces a dangling link.
	return fetch.Copy(path, filepath.Join(snapshot, blob))
}

// checkArchitecture spares the download of weights that bfml could not run.
func checkArchitecture(configPath string) error {
	content, err := os.ReadFile(configPath)
	if err != nil {
		return err
	}
	var config struct {
		ModelType string `json:"model_type"`
	}
	if err := json.Unmarshal(content, &config); err != nil {
		return fmt.Errorf("its %s is damaged: %w", configFile, err)
	}
	if !slices.Contains([]string{"distilbert", "bert", ""}, config.ModelType) {
		return fmt.Errorf("its architecture is %q: choose a DistilBERT or BERT model", config.ModelType)
	}
	return nil
}
