package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// version is set by the release script.
var version string

const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// app is what every command shares: its streams and the global flags.
type app struct {
	stdout, stderr io.Writer
	offline        bool
	threads        int
	// outside is set where Python's optimizer makes the runs.
	outside *outsideRun
}

// notice tells the user something that is not a result.
func (a *app) notice(message string) { fmt.Fprintln(a.stderr, message) }

var commands []func(*app) *cobra.Command

// register adds a command. Each command's file calls it from init.
func register(command func(*app) *cobra.Command) { commands = append(commands, command) }

// execute runs one command line and returns the exit status.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	err := runCommandLine(ctx, args, stdout, stderr)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil {
		fmt.Fprintln(stderr, "bfml: interrupted")
		return exitInterrupted
	}
	fmt.Fprintln(stderr, "bfml:", strings.TrimSpace(err.Error()))
	if _, isUsage := errors.AsType[job.UsageError](err); isUsage {
		return exitUsage
	}
	return exitFailure
}

func runCommandLine(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	return (&app{stdout: stdout, stderr: stderr}).run(ctx, args)
}

func (a *app) run(ctx context.Context, args []string) error {
	root := newRootCommand(a)
	// Cobra takes nil to mean the process's own arguments.
	root.SetArgs(append([]string{}, args...))
	parsed := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups(), a.applyGlobalFlags())
		parsed = err == nil
		return err
	}
	err := root.ExecuteContext(ctx)
	if err != nil && !parsed {
		return job.UsageError{Err: err}
	}
	return err
}

func newRootCommand(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   "bfml",
		Short: "Minimize an expensive black-box function with the help of a cheap approximation",
		Example: `  bfml attack --image 8
  bfml prompt --samples 10 --lf 2
  bfml krr --nystrom 10
  bfml minimize --hf "python3 simulator.py" --dim 50 --budget 2000 --out run`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	flags := root.PersistentFlags()
	flags.BoolVar(&a.offline, "offline", false, "never download anything (also BFML_OFFLINE=1)")
	flags.IntVar(&a.threads, "threads", 0, "threads to compute on (default: one per CPU)")
	markIncidental(flags, "offline", "threads")
	for _, command := range commands {
		root.AddCommand(command(a))
	}
	return root
}

func (a *app) applyGlobalFlags() error {
	if a.threads < 0 {
		return fmt.Errorf("--threads must be positive, not %d", a.threads)
	}
	kernels.SetThreads(a.threads)
	if a.offline {
		// Downloads read the variable, and so do the programs that bfml starts.
		if err := os.Setenv("BFML_OFFLINE", "1"); err != nil {
			return err
		}
	}
	return kernels.CheckPath()
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
