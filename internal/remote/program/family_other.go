//go:build unix && !linux

package program

import "syscall"

// family is just the process group, where there is no /proc to find those who left it.
type family struct{ groupID int }

func findFamily(groupID int) family { return family{groupID} }

func (family) signalStrays(syscall.Signal) {}

func (f family) alive() bool { return syscall.Kill(-f.groupID, 0) == nil }
