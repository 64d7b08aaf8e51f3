package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bfml/bfml/internal/job/option"
)

func markIncidental(flags *pflag.FlagSet, names ...string) {
	for _, name := range names {
		option.Mark(flags, name, option.Incidental)
	}
}

func flagText(flag *pflag.Flag) string {
	if list, ok := flag.Value.(pflag.SliceValue); ok {
		return strings.Join(list.GetSlice(), ",")
	}
	return flag.Value.String()
}

// rerunCommand is the command line without its incidental flags.
func rerunCommand(cmd *cobra.Command) []string {
	return append(strings.Fields(cmd.CommandPath()), typedFlags(cmd, func(flag *pflag.Flag) bool { return !option.Incidental.Of(flag) })...)
}

// typedFlags are the words that set the wanted flags as the user did.
func typedFlags(cmd *cobra.Command, wanted func(*pflag.Flag) bool) (words []string) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		switch text := flagText(flag); {
		case !wanted(flag):
		case flag.Value.Type() != "bool":
			words = append(words, "--"+flag.Name, text)
		case text == "true":
			words = append(words, "--"+flag.Name)
		default:
			words = append(words, "--"+flag.Name+"=false")
		}
	})
	return words
}

// resumeSettings is what a resume must repeat. Flags at their default are left
// out, so that a folder still resumes after a release has added a flag.
func resumeSettings(cmd *cobra.Command) map[string]string {
	settings := map[string]string{"the command": cmd.Name()}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		// A zero default often stands for "unset", which differs from a zero that was typed.
		atDefault := flag.Value.String() == flag.DefValue && flag.DefValue != "0" && flag.DefValue != "false"
		if option.MustRepeat(flag) && !atDefault {
			settings["--"+flag.Name] = flagText(flag)
		}
	})
	return settings
}
