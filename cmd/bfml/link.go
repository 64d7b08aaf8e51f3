package main

import (
	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/link"
)

func init() { register(newLinkCommand) }

func newLinkCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:    "link VERSION",
		Short:  "Run one job for the Python package",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return link.Serve(link.WhileParentLives(cmd.Context()), args[0], cmd.InOrStdin(), a.stdout)
		},
	}
}
