// Package atomicfile writes a file so that readers, and a crash, see either
// the old content or the whole new content.
package atomicfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bfml/bfml/internal/store/owner"
)

// A temporary file is named .bfml-OWNER.NUMBER.tmp.
const (
	tempPrefix = ".bfml-"
	tempSuffix = ".tmp"
)

var (
	temps atomic.Int64
	swept sync.Map // of folders
)

// Write creates or replaces path with what fill writes. On an error path is untouched.
// A new file follows the umask, and a replaced one keeps its permissions where the file system allows.
func Write(path string, fill func(io.Writer) error) (err error) {
	temp, err := createBeside(path)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_ = temp.Close()
			_ = os.Remove(temp.Name())
		}
	}()
	if old, err := os.Stat(path); err == nil {
		_ = temp.Chmod(old.Mode().Perm())
	}
	buffered := bufio.NewWriterSize(temp, 1<<16)
	if err := fill(buffered); err != nil {
		return err
	}
	if err := errors.Join(buffered.Flush(), temp.Sync(), temp.Close()); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	SyncFolder(filepath.Dir(path))
	return nil
}

// SyncFolder makes the names in dir survive a power cut, on the systems that can do so.
func SyncFolder(dir string) {
	if folder, err := os.Open(dir); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
}

// Sweep removes the temporary files that killed processes left in dir. A process's first write to a folder does so too.
func Sweep(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		tag, ours := strings.CutPrefix(entry.Name(), tempPrefix)
		if !ours || !strings.HasSuffix(tag, tempSuffix) {
			continue
		}
		// Age alone speaks for another machine's file.
		if info, err := entry.Info(); err == nil && (owner.Gone(tag) || time.Since(info.ModTime()) > time.Hour) {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// WriteBytes is Write for content that is already in memory.
func WriteBytes(path string, content []byte) error {
	return Write(path, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// CheckWritable reports whether Write could create path, so that long work can fail before it starts.
func CheckWritable(path string) error {
	temp, err := createBeside(path)
	if err != nil {
		return err
	}
	return errors.Join(temp.Close(), os.Remove(temp.Name()))
}

func createBeside(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("cannot write %s: it is a folder", path)
	}
	dir := filepath.Dir(path)
	if _, done := swept.LoadOrStore(dir, true); !done {
		Sweep(dir)
	}
	name := fmt.Sprintf("%s%s.%d%s", tempPrefix, owner.Self(), temps.Add(1), tempSuffix)
	temp, err := os.OpenFile(filepath.Join(dir, name), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o666)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		// The temporary name means nothing to the user.
		return nil, fmt.Errorf("cannot write %s: %w", path, pathErr.Err)
	}
	return temp, err
}
