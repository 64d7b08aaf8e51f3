package program

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"
)

// family is the members of a process group and their descendants. Some of those have strayed
// into groups of their own, as the children of timeout, setsid and mpirun do.
type family struct {
	groupID int
	members []processInfo
}

type processInfo struct {
	pid, parent, group int
	started            string // tells a process from a later one with the same pid
}

func findFamily(groupID int) family {
	f := family{groupID: groupID}
	children := map[int][]processInfo{}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		switch info, running := inspect(pid); {
		case !running:
		case info.group == groupID:
			f.members = append(f.members, info)
		default:
			children[info.parent] = append(children[info.parent], info)
		}
	}
	for i := 0; i < len(f.members); i++ {
		f.members = append(f.members, children[f.members[i].pid]...)
	}
	return f
}

func (f family) signalStrays(signal syscall.Signal) {
	for _, member := range f.members {
		if member.group != f.groupID && member.alive() {
			_ = syscall.Kill(member.pid, signal)
		}
	}
}

func (f family) alive() bool { return slices.ContainsFunc(f.members, processInfo.alive) }

func (p processInfo) alive() bool {
	now, running := inspect(p.pid)
	return running && now.started == p.started
}

func inspect(pid int) (info processInfo, running bool) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return info, false
	}
	// Counted from the end of the command name, which may hold spaces and brackets.
	const state, parent, group, started = 0, 1, 2, 19
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) <= started || fields[state][0] == 'Z' {
		return info, false
	}
	info = processInfo{pid: pid, started: string(fields[started])}
	info.parent, _ = strconv.Atoi(string(fields[parent]))
	info.group, _ = strconv.Atoi(string(fields[group]))
	return info, true
}
