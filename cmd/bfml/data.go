package main

import (
	"encoding/json"
	"fmt"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job/catalog"
	"github.com/bfml/bfml/internal/run/results"
)

func init() { register(newDataCommand) }

func newDataCommand(a *app) *cobra.Command {
	// On its own, the command lists.
	cmd := newDataListCommand(a)
	cmd.Use = "data"
	cmd.Short = "Fetch, import and list cached data and models"
	cmd.Long = `Fetch, import and list cached data and models.

Commands download what they need by themselves. Fetch ahead of going offline,
or import files on a machine with no network. BFML_CACHE moves the cache.`
	cmd.Example = `  bfml data list
  bfml data fetch california imdb
  bfml data import ~/Downloads/cal_housing.tgz`
	cmd.AddCommand(newDataListCommand(a), newDataFetchCommand(a), newDataImportCommand(a))
	return cmd
}

func newDataListCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "Show what is in the cache, and what could be",
		Example: "  bfml data list\n  bfml data list --json",
		Args:    cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object")
	cmd.RunE = func(*cobra.Command, []string) error {
		entries := catalog.List()
		if *asJSON {
			return json.NewEncoder(a.stdout).Encode(struct {
				Format  int             `json:"format"`
				Entries []catalog.Entry `json:"entries"`
			}{results.Format, entries})
		}
		table := results.Table{Header: []string{"name", "kind", "size", "where"}}
		for _, entry := range entries {
			size, where := "–", "not cached"
			if entry.Cached {
				size, where = humanize.Bytes(uint64(entry.Bytes)), entry.Path
			}
			table.Rows = append(table.Rows, []string{entry.Name, entry.Kind, size, where})
		}
		table.Print(a.stdout)
		return nil
	}
	return cmd
}

func newDataFetchCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:       "fetch NAME...",
		Short:     "Download data sets and models into the cache",
		Long:      "Download into the cache, and print where each now is.\nNAME is " + catalog.Choices() + ".",
		Example:   "  bfml data fetch california mnist\n  bfml data fetch distilbert/distilbert-base-uncased",
		ValidArgs: append(catalog.Names(), "all"),
		RunE: func(cmd *cobra.Command, names []string) error {
			return catalog.FetchAll(cmd.Context(), names, a.stderr, func(path string) { fmt.Fprintln(a.stdout, path) })
		},
	}
}

func newDataImportCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "import [NAME] PATH...",
		Short: "Copy into the cache what was downloaded by hand",
		Long: `Copy into the cache what was downloaded by hand.

California housing, IMDb and MNIST's files are recognized by their content.
A model is a folder; give its Hub name first, unless it is the default model.`,
		Example: `  bfml data import cal_housing.tgz aclImdb_v1.tar.gz
  bfml data import distilbert/distilbert-base-uncased ./downloaded-folder`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			return catalog.ImportAll(cmd.Context(), paths, func(title, path string) {
				a.notice("Imported " + title)
				fmt.Fprintln(a.stdout, path)
			})
		},
	}
}
