package catalog

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/job"
)

// Choices says what [FetchAll] takes for a name.
func Choices() string { return strings.Join(Names(), ", ") + ", all, or a Hub name such as org/model" }

// FetchAll fetches each name, and tells done where it is. One host's failure does not keep the others' files away.
func FetchAll(ctx context.Context, names []string, notices io.Writer, done func(path string)) error {
	if len(names) == 0 {
		return job.Usagef("name what to fetch: %s", Choices())
	}
	if at := slices.Index(names, "all"); at >= 0 {
		names = slices.Concat(names[:at], Names(), names[at+1:])
	}
	if at := slices.IndexFunc(names, func(name string) bool { return !IsName(name) }); at >= 0 {
		return job.Usagef("%q is not one of %s", names[at], Choices())
	}
	var failures []error
	for _, name := range names {
		path, err := Fetch(ctx, name, notices)
		if failures = append(failures, err); err == nil {
			done(path)
		}
	}
	return errors.Join(failures...)
}

// ImportAll imports each path, and tells done what it was and where it is. The first may be a name for the others.
func ImportAll(ctx context.Context, paths []string, done func(title, path string)) error {
	if len(paths) == 0 {
		return job.Usagef("name the files or the folder to import")
	}
	name := ""
	if info, err := os.Stat(paths[0]); len(paths) > 1 && IsName(paths[0]) && (err != nil || info.IsDir()) {
		name, paths = paths[0], paths[1:]
	}
	for _, source := range paths {
		if err := ctx.Err(); err != nil {
			return err
		}
		title, path, err := Import(name, source)
		if err != nil {
			return err
		}
		done(title, path)
	}
	return nil
}
