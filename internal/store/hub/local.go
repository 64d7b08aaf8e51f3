package hub

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/store/cache"
	"github.com/bfml/bfml/internal/store/fetch"
	"github.com/bfml/bfml/internal/store/owner"
)

const (
	ownFolder      = "hub"             // in bfml's cache, laid out as Hugging Face's
	importedFolder = "imported-models" // in bfml's cache, one plain folder per model
	repoPrefix     = "models--"
)

// pathFromEnv expands a leading ~, as Hugging Face's libraries do.
func pathFromEnv(name string) string {
	value := os.Getenv(name)
	if home, err := os.UserHomeDir(); err == nil && (value == "~" || strings.HasPrefix(value, "~/")) {
		return filepath.Join(home, value[1:])
	}
	return value
}

// under joins, but keeps an unknown folder unknown.
func under(dir, name string) string {
	if dir == "" {
		return ""
	}
	return filepath.Join(dir, name)
}

func hfHome() string {
	home, _ := os.UserHomeDir()
	return cmp.Or(pathFromEnv("HF_HOME"), under(cmp.Or(pathFromEnv("XDG_CACHE_HOME"), under(home, ".cache")), "huggingface"))
}

func movedCache() string {
	return cmp.Or(pathFromEnv("HF_HUB_CACHE"), pathFromEnv("HUGGINGFACE_HUB_CACHE"))
}

func hfCache() string { return cmp.Or(movedCache(), under(hfHome(), "hub")) }

func token() string {
	if fetch.EnvIsOn("HF_HUB_DISABLE_IMPLICIT_TOKEN") {
		return ""
	}
	stored, _ := os.ReadFile(cmp.Or(pathFromEnv("HF_TOKEN_PATH"), under(hfHome(), "token")))
	return cmp.Or(strings.TrimSpace(os.Getenv("HF_TOKEN")), strings.TrimSpace(os.Getenv("HUGGING_FACE_HUB_TOKEN")), strings.TrimSpace(string(stored)))
}

func readableCaches() []string {
	var caches []string
	for _, root := range cache.Roots() {
		caches = append(caches, filepath.Join(root, ownFolder))
	}
	if dir := hfCache(); dir != "" {
		caches = append(caches, dir)
	}
	return caches
}

// writableCache is Hugging Face's, unless that cannot be written or the user has moved only bfml's.
func writableCache() (string, error) {
	onlyOursMoved := os.Getenv("BFML_CACHE") != "" && os.Getenv("HF_HOME") == "" && movedCache() == ""
	if dir := hfCache(); dir != "" && !onlyOursMoved && os.MkdirAll(dir, 0o777) == nil && atomicfile.CheckWritable(filepath.Join(dir, "probe")) == nil {
		return dir, nil
	}
	return cache.Folder(ownFolder)
}

func folderName(repo string) string { return repoPrefix + strings.ReplaceAll(repo, "/", "--") }

// aliases adds the other name of the models that once had no organization. Anyone
// else's model of the same name is a different model.
func (m model) aliases() []string {
	for prefix, org := range map[string]string{"distilbert-": "distilbert/", "bert-": "google-bert/", "roberta-": "FacebookAI/"} {
		if bare := strings.TrimPrefix(m.repo, org); strings.HasPrefix(bare, prefix) && !strings.Contains(bare, "/") {
			return []string{m.repo, org + bare, bare}
		}
	}
	return []string{m.repo}
}

// snapshots lists the folders where the model may be, the best first.
func (m model) snapshots() []string {
	var folders []string
	if imported, ok := cache.Find(importedFolder + "/" + folderName(m.repo)); ok && m.revision == "" {
		folders = append(folders, imported)
	}
	for _, revision := range m.revisions() {
		for _, root := range readableCaches() {
			for _, repo := range m.aliases() {
				dir := filepath.Join(root, folderName(repo))
				ref, _ := os.ReadFile(filepath.Join(dir, "refs", filepath.FromSlash(revision)))
				if commit := cmp.Or(strings.TrimSpace(string(ref)), revision); commitPattern.MatchString(commit) {
					folders = append(folders, filepath.Join(dir, "snapshots", commit))
				}
			}
		}
	}
	return folders
}

func (m model) cached() (string, bool) {
	for _, folder := range m.snapshots() {
		if isComplete(folder) {
			return folder, true
		}
	}
	return "", false
}

func (m model) cachedAsPickle() bool {
	return slices.ContainsFunc(m.snapshots(), func(folder string) bool {
		return has(folder, "pytorch_model.bin") && !has(folder, weightsFile)
	})
}

func has(folder, file string) bool {
	info, err := os.Stat(filepath.Join(folder, file))
	return err == nil && info.Mode().IsRegular()
}

// isComplete reports whether the folder has all that a model of a known kind needs.
func isComplete(folder string) bool {
	files, err := anyKind.filesOf(filepath.Join(folder, configFile))
	return err == nil && files.checkFolder(folder) == nil
}

// absenceMark is the file by which Hugging Face's cache records that a commit has no such file.
func absenceMark(snapshot, file string) string {
	return filepath.Join(snapshot, "..", "..", ".no_exist", filepath.Base(snapshot), file)
}

// mayLack reports whether the Hub may have a file that a snapshot does not.
func mayLack(folder, file string) bool {
	return filepath.Base(filepath.Dir(folder)) == "snapshots" && !has(folder, file) && !has("", absenceMark(folder, file))
}

// Cached is a model that can be used without a network.
type Cached struct {
	Name   string
	Folder string
	Bytes  int64 // of its weights
}

// List returns the cached models of an architecture that bfml runs, by name.
func List() []Cached {
	roots := readableCaches()
	for _, root := range cache.Roots() {
		roots = append(roots, filepath.Join(root, importedFolder))
	}
	var models []Cached
	for _, root := range roots {
		entries, _ := os.ReadDir(root)
		for _, entry := range entries {
			repo, isModel := strings.CutPrefix(entry.Name(), repoPrefix)
			repo = strings.ReplaceAll(repo, "--", "/")
			if !isModel {
				continue
			}
			// A model that was fetched by commit or tag has no main branch to find it by.
			commits, _ := os.ReadDir(filepath.Join(root, entry.Name(), "snapshots"))
			names := []string{repo}
			for _, commit := range commits {
				names = append(names, repo+"@"+commit.Name())
			}
			for _, name := range names {
				if found, ok := describe(name); ok && !slices.ContainsFunc(models, func(c Cached) bool { return c.Folder == found.Folder }) {
					models = append(models, found)
				}
			}
		}
	}
	slices.SortFunc(models, func(a, b Cached) int { return cmp.Compare(a.Name, b.Name) })
	return models
}

func describe(name string) (Cached, bool) {
	m, err := parseName(name)
	if err != nil {
		return Cached{}, false
	}
	folder, ok := m.cached()
	if !ok {
		return Cached{}, false
	}
	found := Cached{Name: name, Folder: folder}
	for _, file := range textFiles.weightsIn(folder) {
		info, err := os.Stat(filepath.Join(folder, file))
		if err != nil {
			return Cached{}, false
		}
		found.Bytes += info.Size()
	}
	return found, true
}

// Import copies a model's folder into the cache under a Hub name, and returns its path there.
func Import(name, source string) (string, error) {
	m, err := parseName(name)
	switch {
	case err != nil:
		return "", err
	case m.revision != "":
		return "", fmt.Errorf("an imported model has no revision: name it %s", m.repo)
	case name == DefaultModel && isComplete(source) && !fetch.HasSHA256(filepath.Join(source, weightsFile), defaultSHA256):
		return "", fmt.Errorf("%s is not the default model: its %s has another checksum", source, weightsFile)
	}
	files, err := anyKind.filesOf(filepath.Join(source, configFile))
	if err == nil {
		err = files.checkFolder(source)
	}
	if err != nil {
		return "", fmt.Errorf("%s is not a model that bfml runs: %w", source, err)
	}
	parent, err := cache.Folder(importedFolder)
	if err != nil {
		return "", err
	}
	folder := filepath.Join(parent, folderName(name))
	if _, err := os.Stat(folder); err == nil {
		return "", fmt.Errorf("%s is imported already: delete %s to replace it", name, folder)
	}
	staging := filepath.Join(parent, ".import-"+owner.Self())
	if err := os.Mkdir(staging, 0o777); err != nil {
		return "", err
	}
	defer os.RemoveAll(staging)
	for _, file := range slices.Compact(slices.Concat(files.names(), files.weightsIn(source), []string{configFile})) {
		if !has(source, file) {
			continue
		}
		if err := os.MkdirAll(filepath.Dir(filepath.Join(staging, file)), 0o777); err != nil {
			return "", err
		}
		if err := fetch.Copy(filepath.Join(staging, file), filepath.Join(source, file)); err != nil {
			return "", err
		}
	}
	return folder, os.Rename(staging, folder)
}
