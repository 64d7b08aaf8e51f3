package filelock

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/bfml/bfml/internal/store/owner"
)

func failFlock(t *testing.T, cause error) {
	original := tryFlock
	t.Cleanup(func() { tryFlock = original })
	tryFlock = func(lock *flock.Flock) (bool, error) {
		return false, errors.Join(os.WriteFile(lock.Path(), nil, 0o600), cause)
	}
}

func TestLockExcludesOthersAndLeavesNoFile(t *testing.T) {
	for _, cause := range []error{nil, syscall.ENOSYS, syscall.ENOLCK} {
		if cause != nil {
			failFlock(t, cause)
		}
		dir := t.TempDir()
		path := filepath.Join(dir, "lock")
		for range 2 {
			lock, err := Acquire(path)
			if err != nil {
				t.Fatalf("%v: %v", cause, err)
			}
			if _, err := Acquire(path); !errors.Is(err, ErrHeld) {
				t.Errorf("%v: a second lock gave %v", cause, err)
			}
			lock.Release()
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("%v: left %v", cause, left)
			}
		}
	}
}

func TestOnlyAnAbandonedClaimIsTakenOver(t *testing.T) {
	failFlock(t, syscall.ENOSYS)
	machine, _, _ := strings.Cut(owner.Self(), "-")
	for _, c := range []struct {
		tag  string
		age  time.Duration
		want error
	}{
		{machine + "-2000000000-1", 0, nil},
		{"0-2000000000-1", 0, ErrHeld},
		{"0-2000000000-1", 2 * abandoned, nil},
	} {
		path := filepath.Join(t.TempDir(), "lock")
		then := time.Now().Add(-c.age)
		if err := errors.Join(os.WriteFile(path+claimSuffix, []byte(c.tag), 0o600), os.Chtimes(path+claimSuffix, then, then)); err != nil {
			t.Fatal(err)
		}
		lock, err := Acquire(path)
		if !errors.Is(err, c.want) {
			t.Errorf("%v: %v", c, err)
		}
		if err == nil {
			lock.Release()
		}
	}
}
