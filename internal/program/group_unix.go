//go:build unix

package program

import (
	"os/exec"
	"sync"
	"syscall"
	"time"
)

// The guard's input ends only when this process dies, even by SIGKILL. It then ends its group.
const guardScript = `trap '' TERM HUP INT; read -r _; kill -TERM 0; kill -CONT 0; sleep 1; kill -KILL 0`

// group is a process group: a shell, its descendants, and a guard that outlives a killed parent.
// The guard also keeps the group's id from being reused until kill reaps it.
type group struct {
	id    int
	guard *exec.Cmd
	mu    sync.Mutex // held during terminate, so that kill does not cut the grace period short
	dead  bool
}

func shellCommand(command string) *exec.Cmd {
	return exec.Command("/bin/sh", "-c", command)
}

func startGroup(cmd *exec.Cmd) (*group, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	g := &group{id: cmd.Process.Pid}
	guard := shellCommand(guardScript)
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.id}
	_, err := guard.StdinPipe()
	if err == nil {
		err = guard.Start()
	}
	// On macOS a group whose leader has already exited cannot be joined; it needs no guard either.
	if err == nil {
		g.guard = guard
	}
	return g, nil
}

// terminate asks the group to end, so that launchers such as mpirun can end what they started
// elsewhere, and kills what is left after the grace period.
func (g *group) terminate(grace time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.dead {
		return
	}
	family := findFamily(g)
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
	if g.guard != nil {
		_ = g.guard.Wait()
	}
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
