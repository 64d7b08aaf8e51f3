package datasets

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/archive"
	"github.com/bfml/bfml/internal/format/table"
)

const maxTextFileBytes = 16 << 20

// textTree gathers texts stored one to a file, as [train|test/]LABEL/NAME.txt.
type textTree struct {
	source  string
	files   []textFile
	bytes   int
	guessed []string // files that were not UTF-8
	empty   int
}

type textFile struct {
	name string
	test bool
	text Text
}

// isLabelledFile leaves out aclImdb's unlabelled reviews and its lists, such as train/urls_pos.txt.
func isLabelledFile(name string) bool {
	label := strings.ToLower(path.Base(path.Dir(name)))
	return strings.EqualFold(path.Ext(name), ".txt") && !strings.HasPrefix(path.Base(name), ".") &&
		!strings.HasPrefix(label, ".") && !slices.Contains([]string{"train", "test", "unsup"}, label)
}

func (tree *textTree) add(name string, content []byte) error {
	if tree.bytes += len(content); tree.bytes > table.MaxBytes {
		return fmt.Errorf("%s: its texts are above the limit of %d MiB", tree.source, table.MaxBytes>>20)
	}
	body, notes, err := table.Decode(content)
	if err != nil {
		return fmt.Errorf("%s: %q: %w", tree.source, name, err)
	}
	if slices.Contains(notes, table.GarbledNote) {
		return fmt.Errorf("%s: %q: %s", tree.source, name, table.GarbledNote)
	}
	if len(notes) > 0 {
		tree.guessed = append(tree.guessed, name)
	}
	if body = cleanText(body); body == "" {
		tree.empty++
		return nil
	}
	folder := path.Dir(name)
	label := path.Base(folder)
	if label == "neg" || label == "pos" {
		label = labelKey(label)
	}
	tree.files = append(tree.files, textFile{name, strings.EqualFold(path.Base(path.Dir(folder)), "test"), Text{body, label}})
	return nil
}

// texts sorts by name, so that a folder and any archive of it give the same order.
func (tree *textTree) texts() (*Texts, error) {
	if len(tree.files) == 0 {
		return nil, fmt.Errorf("%s holds no labelled texts: expected files such as train/pos/1.txt or pos/1.txt", tree.source)
	}
	slices.SortFunc(tree.files, func(a, b textFile) int { return cmp.Compare(a.name, b.name) })
	texts := &Texts{}
	for _, file := range tree.files {
		if file.test {
			texts.Test = append(texts.Test, file.text)
		} else {
			texts.Train = append(texts.Train, file.text)
		}
	}
	if len(texts.Train) == 0 {
		texts.Train, texts.Test = texts.Test, nil
	}
	if len(tree.guessed) > 0 {
		texts.Notes = append(texts.Notes, fmt.Sprintf("read %s as Windows-1252 (the first is %q)", plural(len(tree.guessed), "file"), tree.guessed[0]))
	}
	if tree.empty > 0 {
		texts.Notes = append(texts.Notes, "skipped "+plural(tree.empty, "empty file"))
	}
	return texts, nil
}

func readTextArchive(file string) (*Texts, error) {
	tree := &textTree{source: file}
	if err := archive.Read(file, maxTextFileBytes, isLabelledFile, tree.add); err != nil {
		return nil, err
	}
	return tree.texts()
}

func readTextFolder(folder string) (*Texts, error) {
	const deepest = 3 // aclImdb/train/pos
	tree := &textTree{source: folder}
	err := fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return fmt.Errorf("cannot read %s: %w", folder, err)
		case entry.IsDir() && (entry.Name() == "unsup" || strings.Count(name, "/") >= deepest):
			return fs.SkipDir
		case entry.IsDir() || !isLabelledFile(name):
			return nil
		}
		file := filepath.Join(folder, filepath.FromSlash(name))
		if info, err := os.Stat(file); err == nil && (!info.Mode().IsRegular() || info.Size() > maxTextFileBytes) {
			return fmt.Errorf("%s is not a text file of at most %d MiB", file, maxTextFileBytes>>20)
		}
		content, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		return tree.add(name, content)
	})
	if err != nil {
		return nil, err
	}
	return tree.texts()
}
