//go:build unix

package owner

import (
	"errors"
	"syscall"
)

func hasEnded(pid int) bool { return errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) }
