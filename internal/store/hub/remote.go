package hub

import (
	"cmp"
	"context"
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

	"github.com/bfml/bfml/internal/format/tensorfile"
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

// download is a model on its way into the cache, with all files at one commit.
type download struct {
	model
	notices io.Writer
	dir     string // the repository's folder in the cache
	config  remoteFile
}

func (d *download) blob(file remoteFile) string { return filepath.Join(d.dir, "blobs", file.etag) }

func (d *download) stat(ctx context.Context, revision, name string) (remoteFile, error) {
	header, err := fetch.Head(ctx, d.address(revision, name), token(), d.notices)
	if refusal, ok := errors.AsType[*fetch.StatusError](err); ok {
		switch refusal.Code {
		case http.StatusNotFound:
			return remoteFile{}, errNoFile
		case http.StatusUnauthorized, http.StatusForbidden:
			if token() != "" {
				return remoteFile{}, fmt.Errorf("%w: check the name and your token, which may have expired; HF_HUB_DISABLE_IMPLICIT_TOKEN=1 sends none", err)
			}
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

// beginDownload gets config.json, which says what else is needed.
func (m model) beginDownload(ctx context.Context, notices io.Writer) (d *download, err error) {
	if offline() {
		return nil, fetch.ErrOffline
	}
	d = &download{model: m, notices: notices}
	revision := m.revisions()[0]
	d.config, err = d.stat(ctx, revision, configFile)
	if errors.Is(err, errNoFile) {
		return nil, fmt.Errorf("the Hub has no such model, or no %s at revision %s", configFile, revision)
	} else if err != nil {
		return nil, err
	}
	root, err := writableCache()
	if err != nil {
		return nil, err
	}
	d.dir = filepath.Join(root, folderName(m.repo))
	return d, d.downloadBlob(ctx, d.config)
}

// listFiles asks about every file before any is downloaded.
func (d *download) listFiles(ctx context.Context, wanted fileSet) (files []remoteFile, absent []string, err error) {
	files = []remoteFile{d.config}
	for _, name := range wanted.names() {
		file, err := d.stat(ctx, d.config.commit, name)
		if errors.Is(err, errNoFile) {
			absent = append(absent, name)
			continue
		} else if err != nil {
			return nil, nil, err
		}
		file.commit = d.config.commit
		if name == weightsFile && d.isPinned() {
			file.etag = defaultSHA256
		}
		files = append(files, file)
	}
	weights := []string{weightsFile}
	if slices.Contains(absent, weightsFile) {
		switch shards, err := d.listShards(ctx); {
		case err == nil && wanted.sharded:
			files, weights = append(files, shards...), nil
		case err == nil:
			return nil, nil, errors.New("its weights are in several parts, which is supported only for texts")
		case !errors.Is(err, errNoFile):
			return nil, nil, err
		default:
			if _, err := d.stat(ctx, d.config.commit, "pytorch_model.bin"); err == nil {
				return nil, nil, errPickle
			}
		}
	}
	return files, absent, wanted.check(weights, func(name string) bool { return !slices.Contains(absent, name) })
}

// listShards returns the parts of the weights and then their index, which it has to download.
func (d *download) listShards(ctx context.Context) (files []remoteFile, err error) {
	index, err := d.stat(ctx, d.config.commit, indexFile)
	if err != nil {
		return nil, err
	}
	if err := d.downloadBlob(ctx, index); err != nil {
		return nil, err
	}
	names, err := tensorfile.ShardNames(d.blob(index))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", indexFile, err)
	}
	for _, name := range names {
		file, err := d.stat(ctx, d.config.commit, name)
		if errors.Is(err, errNoFile) {
			return nil, fmt.Errorf("it lacks %s, a part of its weights", name)
		} else if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return append(files, index), nil
}

// finish returns the snapshot's folder.
func (d *download) finish(ctx context.Context, kind Kind) (string, error) {
	wanted, err := kind.filesOf(d.blob(d.config))
	if err != nil {
		return "", err
	}
	files, absent, err := d.listFiles(ctx, wanted)
	if err != nil {
		return "", err
	}
	snapshot := filepath.Join(d.dir, "snapshots", d.config.commit)
	files = slices.DeleteFunc(files, func(file remoteFile) bool { return has(snapshot, file.name) })
	for _, file := range files {
		if err := d.downloadBlob(ctx, file); err != nil {
			return "", fmt.Errorf("%s: %w", file.name, err)
		}
	}
	for _, name := range absent {
		if err := record(absenceMark(snapshot, name), ""); err != nil {
			return "", err
		}
	}
	for _, file := range files {
		if err := link(snapshot, file); err != nil {
			return "", err
		}
	}
	return snapshot, d.writeRef(ctx)
}

// writeRef lets others find the snapshot by its revision's name, which for the pinned model is main as long as the Hub says so.
func (d *download) writeRef(ctx context.Context) error {
	revision := d.revisions()[0]
	if d.isPinned() {
		if main, err := d.stat(ctx, "main", configFile); err == nil && main.commit == d.config.commit {
			revision = "main"
		}
	}
	if revision == d.config.commit {
		return nil
	}
	return record(filepath.Join(d.dir, "refs", filepath.FromSlash(revision)), d.config.commit)
}

func record(path, content string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return atomicfile.WriteBytes(path, []byte(content))
}

func (d *download) downloadBlob(ctx context.Context, file remoteFile) error {
	path, notices := d.blob(file), d.notices
	request := fetch.Request{Title: d.repo, URL: d.address(file.commit, file.name), Token: token(), Size: file.size, MaxSize: maxWeightsSize}
	if sha256Pattern.MatchString(file.etag) { // so it is for large files
		request.SHA256 = file.etag
	}
	if info, err := os.Stat(path); err == nil && info.Size() == file.size && (request.SHA256 == "" || fetch.HasSHA256(path, request.SHA256)) {
		return nil
	}
	if !strings.HasSuffix(file.name, ".safetensors") {
		request.MaxSize, notices = maxOtherSize, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return fetch.Download(ctx, request, path, notices)
}

func link(snapshot string, file remoteFile) error {
	path := filepath.Join(snapshot, file.name)
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	blob := filepath.Join(strings.Repeat("../", 2+strings.Count(file.name, "/")), "blobs", file.etag)
	err := os.Symlink(blob, path)
	if err == nil || errors.Is(err, fs.ErrExist) && has(snapshot, file.name) {
		return nil
	}
	// Windows allows links to few users. This also replaces a dangling link.
	return fetch.Copy(path, filepath.Join(filepath.Dir(path), blob))
}
