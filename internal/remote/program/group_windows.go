package program

import (
	"cmp"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

var resumeProcess = windows.NewLazySystemDLL("ntdll.dll").NewProc("NtResumeProcess")

// group is a job object. Windows ends its processes when its handle closes, as it does when
// this process dies.
type group struct {
	job   windows.Handle
	close sync.Once
}

func shellCommand(command string) *exec.Cmd {
	shell := cmp.Or(os.Getenv("ComSpec"), "cmd.exe")
	cmd := exec.Command(shell)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		// cmd.exe has quoting rules of its own: with /s it strips the outer quotes and keeps the rest.
		CmdLine: syscall.EscapeArg(shell) + ` /d /s /c "` + command + `"`,
		// Suspended, so that it starts nothing before it is in the job.
		CreationFlags: windows.CREATE_SUSPENDED | windows.CREATE_NEW_PROCESS_GROUP,
	}
	return cmd
}

// guard has nothing to do where the system ends a dead parent's jobs.
type guard struct{ scratch string }

func (*guard) start() error { return nil }

func (*guard) dismiss() {}

func startGroup(cmd *exec.Cmd, _ *guard) (*group, error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, err
	}
	g := &group{job: job}
	if err := cmd.Start(); err != nil {
		g.kill()
		return nil, err
	}
	if err := g.adopt(cmd.Process.Pid); err != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		g.kill()
		return nil, err
	}
	return g, nil
}

func (g *group) adopt(pid int) error {
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	if _, err := windows.SetInformationJobObject(g.job, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits))); err != nil {
		return err
	}
	handle, err := windows.OpenProcess(windows.PROCESS_SET_QUOTA|windows.PROCESS_TERMINATE|windows.PROCESS_SUSPEND_RESUME, false, uint32(pid))
	if err != nil {
		return err
	}
	defer func() { _ = windows.CloseHandle(handle) }()
	if err := windows.AssignProcessToJobObject(g.job, handle); err != nil {
		return err
	}
	if status, _, _ := resumeProcess.Call(uintptr(handle)); status != 0 {
		return windows.NTStatus(status)
	}
	return nil
}

func (g *group) terminate(time.Duration) { g.kill() }

func (g *group) kill() {
	g.close.Do(func() { _ = windows.CloseHandle(g.job) })
}

func (exitStatus) toldToStop() bool { return false }

// notRunnable recognises cmd.exe's code for an unknown command.
func (e exitStatus) notRunnable() bool { return e.ExitCode() == 9009 }
