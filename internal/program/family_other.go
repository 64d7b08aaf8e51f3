//go:build unix && !linux

package program

import "syscall"

// family knows only the group's leader where there is no /proc to list the rest.
type family struct{ leader int }

func findFamily(g *group) family { return family{leader: g.id} }

func (family) signalStrays(syscall.Signal) {}

func (f family) alive() bool { return syscall.Kill(f.leader, 0) == nil }
