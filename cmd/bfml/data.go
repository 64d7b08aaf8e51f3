package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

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
	choices := strings.Join(catalog.Names(), ", ") + ", all, or a Hub name such as org/model"
	return &cobra.Command{
		Use:       "fetch NAME...",
		Short:     "Download data sets and models into the cache",
		Long:      "Download into the cache, and print where each now is.\nNAME is " + choices + ".",
		Example:   "  bfml data fetch california mnist\n  bfml data fetch distilbert/distilbert-base-uncased",
		ValidArgs: append(catalog.Names(), "all"),
		RunE: func(cmd *cobra.Command, names []string) error {
			if len(names) == 0 {
				return usageError{errors.New("name what to fetch: " + choices)}
			}
			if at := slices.Index(names, "all"); at >= 0 {
				names = slices.Replace(names, at, at+1, catalog.Names()...)
			}
			if at := slices.IndexFunc(names, func(name string) bool { return !catalog.IsName(name) }); at >= 0 {
				return usageError{fmt.Errorf("%q is not one of %s", names[at], choices)}
			}
			// One host's failure should not keep the others' files away.
			var failures []error
			for _, name := range names {
				path, err := catalog.Fetch(cmd.Context(), name, a.stderr)
				if failures = append(failures, err); err == nil {
					fmt.Fprintln(a.stdout, path)
				}
			}
			return errors.Join(failures...)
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
			if len(paths) == 0 {
				return usageError{errors.New("name the files or the folder to import")}
			}
			name := ""
			if info, err := os.Stat(paths[0]); len(paths) > 1 && catalog.IsName(paths[0]) && (err != nil || info.IsDir()) {
				name, paths = paths[0], paths[1:]
			}
			for _, source := range paths {
				if err := cmd.Context().Err(); err != nil {
					return err
				}
				title, path, err := catalog.Import(name, source)
				if err != nil {
					return err
				}
				a.notice("Imported " + title)
				fmt.Fprintln(a.stdout, path)
			}
			return nil
		},
	}
}
