package weights

import (
	"embed"
	"io/fs"

	"github.com/bfml/bfml/models"
)

//go:embed mini/*.json mini/vocab.txt mini/model.safetensors
var miniFiles embed.FS

// Mini returns a small DistilBERT sentiment classifier, trained on IMDb reviews, that stands
// in for the full-size model. Its card is mini/README.md.
func Mini() (*models.TextClassifier, error) {
	folder, err := MiniFolder()
	if err != nil {
		return nil, err
	}
	return models.LoadTextClassifierFS(folder)
}

// MiniFolder returns the files of [Mini], which transformers can load.
func MiniFolder() (fs.FS, error) { return fs.Sub(miniFiles, "mini") }
