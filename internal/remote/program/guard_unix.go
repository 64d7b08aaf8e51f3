//go:build unix

package program

import (
	"io"
	"os/exec"
	"strconv"
	"syscall"
)

// Each line names the group to watch, or none. The input ends when this process does, even by SIGKILL.
const guardScript = `trap '' TERM HUP INT
trap '[ ! -d "$1" ] || rm -rf -- "$1"' EXIT
while read -r line; do group=$line; done
[ -n "$group" ] || exit 0
kill -s TERM -- "-$group" || exit 0
kill -s CONT -- "-$group"
sleep 1
kill -s KILL -- "-$group"`

// guard is a small shell that outlives a killed bfml to end the process group it left behind,
// and to remove its scratch folder. It watches one group at a time. The zero value is ready to start.
type guard struct {
	shell   *exec.Cmd
	input   io.WriteCloser
	scratch string
}

func (g *guard) start() error {
	if g.shell != nil {
		return nil
	}
	shell := shellCommand(guardScript)
	shell.Args = append(shell.Args, "guard", g.scratch)
	// In a group of its own, out of reach of a signal to ours.
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := shell.StdinPipe()
	if err != nil {
		return err
	}
	if err := shell.Start(); err != nil {
		return err
	}
	g.shell, g.input = shell, input
	return nil
}

func (g *guard) watch(groupID int) { _, _ = io.WriteString(g.input, strconv.Itoa(groupID)+"\n") }

func (g *guard) forget() { _, _ = io.WriteString(g.input, "\n") }

func (g *guard) dismiss() {
	if g.shell != nil {
		_ = g.input.Close()
		_ = g.shell.Wait()
		g.shell = nil
	}
}
