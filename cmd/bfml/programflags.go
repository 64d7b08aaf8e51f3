package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/job/option"
	"github.com/bfml/bfml/internal/remote/cluster"
	"github.com/bfml/bfml/internal/remote/program"
)

// programFlags are the flags that minimize and worker share.
type programFlags struct {
	cmd      *cobra.Command
	programs minimize.Programs
}

var natsFlagNames = []string{"queue", "nats-creds", "nats-ca", "nats-cert", "nats-key"}

func addProgramFlags(cmd *cobra.Command) *programFlags {
	f, flags := &programFlags{cmd: cmd}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.programs.HF, "hf", "", "shell `command` of the expensive objective")
	flags.StringVar(&f.programs.LF, "lf", "", "shell `command` of a cheap approximation")
	flags.BoolVar(&f.programs.Persistent, "persistent", false, "keep each process for many points, one line in and one line out")
	flags.IntVar(&f.programs.Workers, "workers", 1, "evaluations to run at once on this machine")
	flags.Var((*timeSpan)(&f.programs.Timeout), "timeout", "fail an evaluation after this long, such as 90s or 2h (default: never)")
	flags.StringVar(&f.programs.Server.URL, "nats", "", "`URL` of the NATS server between minimize and its workers")
	flags.StringVar(&f.programs.Server.Queue, "queue", cluster.DefaultQueue, "`name` that keeps runs and their workers apart from others on the server")
	flags.StringVar(&f.programs.Server.Credentials, "nats-creds", "", "NATS credentials or NKey seed `file`")
	flags.StringVar(&f.programs.Server.CA, "nats-ca", "", "PEM `file` of the authority that signed the server's certificate")
	flags.StringVar(&f.programs.Server.Cert, "nats-cert", "", "PEM `file` of a client certificate")
	flags.StringVar(&f.programs.Server.Key, "nats-key", "", "PEM `file` of its key")
	cmd.MarkFlagsRequiredTogether("nats-cert", "nats-key")
	markIncidental(flags, append([]string{"workers", "timeout", "nats"}, natsFlagNames...)...)
	return f
}

func (f *programFlags) validate() error {
	flags := f.cmd.Flags()
	if err := checkFilled(f.cmd, "hf", "lf", "nats"); err != nil {
		return err
	}
	if f.programs.Workers < 1 || f.programs.Workers > program.MaxWorkers {
		return fmt.Errorf("--workers must be from 1 to %d, not %d", program.MaxWorkers, f.programs.Workers)
	}
	for _, name := range natsFlagNames {
		if flags.Changed(name) && f.programs.Server.URL == "" {
			return fmt.Errorf("--%s needs --nats", name)
		}
	}
	return cluster.CheckQueue(f.programs.Server.Queue)
}

// checkFilled refuses an empty value. An unset shell variable is the usual cause, and going on would hide it.
func checkFilled(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag.Changed && strings.TrimSpace(flag.Value.String()) == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	return nil
}

// timeSpan is a duration flag that also takes a bare number of seconds.
type timeSpan time.Duration

func (s *timeSpan) Set(text string) error {
	duration, err := option.ParseDuration(text)
	*s = timeSpan(duration)
	return err
}

func (s *timeSpan) String() string {
	if *s == 0 {
		return "0"
	}
	return time.Duration(*s).String()
}

func (*timeSpan) Type() string { return "time" }
