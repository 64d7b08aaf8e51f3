package experiment

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/store/filelock"
)

const (
	settingsFile   = "settings.json"
	settingsFormat = 1
	journalDir     = "journal"
	lockFile       = ".bfml.lock"
)

// Existing says what to do with a run that a folder holds already.
type Existing int

const (
	Refuse Existing = iota
	Resume
	Overwrite
)

// Folder is the locked output folder of an experiment.
type Folder struct {
	Dir string

	existing Existing
	outputs  []string
	lock     *filelock.Lock
	created  bool
	begun    bool
	stored   *storedSettings // of the run being resumed
	current  storedSettings
}

// storedSettings is settings.json: what a resume must repeat.
type storedSettings struct {
	Format int `json:"format"`
	journal.Header
	// Problem identifies the data and model, which may change under the same name.
	Problem map[string]string `json:"problem,omitempty"`
	// Marks do too, but each is compared only where both runs have it.
	Marks map[string]string `json:"marks,omitempty"`
}

// OpenFolder locks dir and checks that the run may use it, without changing
// any file in it. Outputs are glob patterns for the command's own files.
func OpenFolder(dir string, settings journal.Header, existing Existing, outputs []string) (*Folder, error) {
	f := &Folder{
		Dir: dir, existing: existing,
		outputs: append([]string{results.ResultFile, results.ProgressFile, results.TraceFile, results.LineSearchFile, settingsFile, journalDir + "/*.journal*"}, outputs...),
		current: storedSettings{Format: settingsFormat, Header: settings},
	}
	_, err := os.Stat(dir)
	f.created = errors.Is(err, fs.ErrNotExist)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, fmt.Errorf("cannot use %s as the output folder: %w", dir, err)
	}
	if f.lock, err = filelock.Acquire(filepath.Join(dir, lockFile)); errors.Is(err, filelock.ErrHeld) {
		return nil, fmt.Errorf("%s is in use by another bfml process", dir)
	} else if err != nil {
		return nil, fmt.Errorf("cannot write in %s: %w", dir, err)
	}
	if err := f.check(); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func (f *Folder) check() error {
	present := f.presentOutputs()
	if len(present) == 0 || f.existing == Overwrite {
		return nil
	}
	if f.existing == Refuse {
		return fmt.Errorf("%s exists already; continue its run with --resume, replace it with --overwrite, or choose another --out", present[0])
	}
	path := filepath.Join(f.Dir, settingsFile)
	text, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("cannot resume: %w", err)
	}
	if json.Unmarshal(text, &f.stored) != nil || f.stored == nil || f.stored.Format < 1 {
		return fmt.Errorf("cannot resume: %s is not a bfml settings file", path)
	}
	if f.stored.Format > settingsFormat {
		return fmt.Errorf("cannot resume: format %d of %s needs a newer bfml", f.stored.Format, path)
	}
	return f.current.Continues(f.stored.Header)
}

func (f *Folder) presentOutputs() []string {
	var present []string
	for _, pattern := range f.outputs {
		names, _ := fs.Glob(os.DirFS(f.Dir), pattern)
		for _, name := range names {
			present = append(present, filepath.Join(f.Dir, filepath.FromSlash(name)))
		}
	}
	return present
}

// Begin claims the folder for the run. [Run] calls it; call it earlier to journal something before that.
func (f *Folder) Begin() error {
	if f.begun {
		return nil
	}
	if f.existing == Overwrite {
		for _, path := range f.presentOutputs() {
			if err := os.Remove(path); err != nil {
				return err
			}
		}
	}
	if f.stored == nil {
		if err := f.saveSettings(); err != nil {
			return err
		}
	}
	f.begun = true
	return os.MkdirAll(filepath.Join(f.Dir, journalDir), 0o777)
}

// identify records which problem is being solved, unless the stored run solved another.
func (f *Folder) identify(problem, marks map[string]string) error {
	if f.stored != nil && f.stored.Problem != nil {
		if err := (journal.Header{Settings: problem}).Continues(journal.Header{Settings: f.stored.Problem}); err != nil {
			return err
		}
	}
	f.current.Problem, f.current.Marks = problem, maps.Clone(cmp.Or(f.stored, &f.current).Marks)
	for _, name := range slices.Sorted(maps.Keys(marks)) {
		if was, ok := f.current.Marks[name]; ok && was != marks[name] {
			return fmt.Errorf("cannot resume: %s have changed, so the saved evaluations no longer hold; choose another --out", name)
		}
	}
	if f.current.Marks == nil {
		f.current.Marks = marks
	}
	if err := f.Begin(); err != nil {
		return err
	}
	return f.saveSettings()
}

func (f *Folder) saveSettings() error {
	text, err := json.MarshalIndent(f.current, "", " ")
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(filepath.Join(f.Dir, settingsFile), append(text, '\n'))
}

// JournalPath is where the journal with this name belongs.
func (f *Folder) JournalPath(name string) string {
	return filepath.Join(f.Dir, journalDir, name+".journal")
}

// Close unlocks the folder, and removes it if it was made for a run that never began.
func (f *Folder) Close() {
	f.lock.Release()
	if f.created && !f.begun {
		_ = os.Remove(f.Dir)
	}
}
