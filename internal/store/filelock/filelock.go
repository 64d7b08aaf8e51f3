// Package filelock keeps two processes from using one file or folder at once. A killed process holds no lock.
package filelock

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/bfml/bfml/internal/store/owner"
)

// ErrHeld says that another run has the lock.
var ErrHeld = errors.New("it is in use by another bfml process")

// Without flock, the holder touches its claim at each heartbeat, as a sign of life for other machines.
const (
	claimSuffix = ".owner"
	heartbeat   = 5 * time.Second
	abandoned   = time.Minute
)

// tryFlock is replaced in tests.
var tryFlock = (*flock.Flock).TryLock

// Lock is a held lock.
type Lock struct{ release func() }

// Release gives the lock up and removes its file. It may be called again.
func (l *Lock) Release() {
	if l.release != nil {
		l.release()
		l.release = nil
	}
}

// Acquire takes the lock whose file is path, or fails at once with ErrHeld. Where
// the file system has no flock, the lock is the existence of the file path.owner.
func Acquire(path string) (*Lock, error) {
	for {
		lock := flock.New(path, flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
		locked, err := tryFlock(lock)
		switch {
		case errors.Is(err, errors.ErrUnsupported), errors.Is(err, syscall.ENOLCK):
			_ = os.Remove(path)
			return claim(path + claimSuffix)
		case err != nil:
			return nil, err
		case !locked:
			return nil, ErrHeld
		}
		held, err := lock.Stat()
		if err != nil {
			return nil, errors.Join(err, lock.Unlock())
		}
		if isAt(path, held) {
			return &Lock{func() {
				// Windows removes a file only once nobody has it open.
				err := os.Remove(path)
				_ = lock.Unlock()
				if err != nil {
					_ = os.Remove(path)
				}
			}}, nil
		}
		// The last holder removed this file between its opening and its locking.
		_ = lock.Unlock()
	}
}

func isAt(path string, file fs.FileInfo) bool {
	current, err := os.Stat(path)
	return err == nil && os.SameFile(file, current)
}

func claim(path string) (*Lock, error) {
	err := createClaim(path)
	if errors.Is(err, fs.ErrExist) && removeAbandoned(path) {
		err = createClaim(path)
	}
	if errors.Is(err, fs.ErrExist) {
		return nil, ErrHeld
	} else if err != nil {
		return nil, err
	}
	released := make(chan struct{})
	go func() {
		for beats := time.Tick(heartbeat); ; {
			select {
			case now := <-beats:
				_ = os.Chtimes(path, now, now)
			case <-released:
				return
			}
		}
	}()
	return &Lock{func() {
		close(released)
		if tag, _ := os.ReadFile(path); string(tag) == owner.Self() {
			_ = os.Remove(path)
		}
	}}, nil
}

func createClaim(path string) error {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o666)
	if err != nil {
		return err
	}
	_, err = file.WriteString(owner.Self())
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// removeAbandoned does so under a claim of its own, or the slower of two processes could remove the faster one's new claim.
func removeAbandoned(path string) bool {
	guard := path + claimSuffix
	if isAbandoned(guard) {
		_ = os.Remove(guard)
	}
	if createClaim(guard) != nil {
		return false
	}
	defer os.Remove(guard)
	return isAbandoned(path) && os.Remove(path) == nil
}

func isAbandoned(path string) bool {
	tag, _ := os.ReadFile(path)
	info, err := os.Stat(path)
	return err == nil && (owner.Gone(string(tag)) || time.Since(info.ModTime()) > abandoned)
}
