//go:build unix

package program

import (
	"os/exec"
	"sync"
	"syscall"
	"time"
)

// group is a process group: a shell and its descendants.
type group struct {
	id    int
	guard *guard
	mu    sync.Mutex // held during terminate, so that kill does not cut the grace period short
	dead  bool
}

func shellCommand(command string) *exec.Cmd {
	return exec.Command("/bin/sh", "-c", command)
}

func startGroup(cmd *exec.Cmd, guard *guard) (*group, error) {
	if err := guard.start(); err != nil {
		return nil, err
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	guard.watch(cmd.Process.Pid)
	return &group{id: cmd.Process.Pid, guard: guard}, nil
}

// terminate asks the group to end, so that launchers such as mpirun can end what they started
// elsewhere, and kills what is left after the grace period.
func (g *group) terminate(grace time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.dead {
		return
	}
	family := findFamily(g.id)
	signal := func(sig syscall.Signal) {
		_ = syscall.Kill(-g.id, sig)
		family.signalStrays(sig)
	}
	signal(syscall.SIGTERM)
	signal(syscall.SIGCONT)
	deadline := time.Now().Add(grace)
	for pause := time.Millisecond; family.alive() && time.Now().Before(deadline); pause = min(2*pause, 50*time.Millisecond) {
		time.Sleep(pause)
	}
	signal(syscall.SIGKILL)
}

// kill ends whatever the shell left running.
func (g *group) kill() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dead = true
	_ = syscall.Kill(-g.id, syscall.SIGKILL)
	g.guard.forget()
}

// toldToStop recognises the signals of a shutdown, also as a shell reports them.
func (e exitStatus) toldToStop() bool {
	if e.ProcessState == nil {
		return false
	}
	signal := syscall.Signal(e.ExitCode() - 128)
	if status, ok := e.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		signal = status.Signal()
	}
	return signal == syscall.SIGTERM || signal == syscall.SIGINT || signal == syscall.SIGHUP || signal == syscall.SIGKILL
}

// notRunnable recognises the shell's codes for "not executable" and "not found".
func (e exitStatus) notRunnable() bool {
	return e.ExitCode() == 126 || e.ExitCode() == 127
}
