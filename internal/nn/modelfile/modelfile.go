// Package modelfile reads the text files of a Hugging Face folder.
package modelfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxSize is several times the largest multilingual tokenizer.json.
const MaxSize = 128 << 20

// ReadText returns a file as UTF-8, heeding the byte-order mark that an editor may have added.
func ReadText(folder fs.FS, name string) ([]byte, error) {
	file, err := folder.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	content, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if len(content) > MaxSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d MB", name, MaxSize>>20)
	}
	content, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	return content, err
}

// ReadOptionalJSON is ReadJSON for a file that need not exist.
func ReadOptionalJSON[T any](folder fs.FS, name string, value *T) error {
	if err := ReadJSON(folder, name, value); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// ReadJSON decodes a file into value. Fields that the file lacks are left as they are.
func ReadJSON[T any](folder fs.FS, name string, value *T) error {
	content, err := ReadText(folder, name)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(content, value); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
