package imagemodel

import (
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/nn/vision"
)

func TestADarkDigitOnWhiteGetsANotice(t *testing.T) {
	for image, want := range map[string]bool{"testdata/one-dark-on-white.png": true, "2": false} {
		notices := ""
		source := Source{Image: image, Notice: func(notice string) { notices += notice }}
		if _, err := Classify(t.Context(), source); err != nil || strings.Contains(notices, "light on dark") != want {
			t.Errorf("%s: %q, %v", image, notices, err)
		}
	}
}

// thousand has ImageNet's number of classes.
type thousand struct{ *Model }

func (thousand) Classes() int { return 1000 }

func TestClassFoldersMatchByIDOrName(t *testing.T) {
	_, names := vision.ImageNet()
	m := &Model{ImageClassifier: thousand{}, ClassNames: names}
	for folders, want := range map[string][]int{
		"n01443537 n02123045":     {1, 281},
		"goldfish Tabby_cat yeti": {1, 281, -1},
	} {
		if got, err := m.classesOf(strings.Fields(folders)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v, %v", folders, got, err)
		}
	}
}

func TestAFolderIsToldFromATextModelByItsConfig(t *testing.T) {
	for name, want := range map[string]bool{"../../nn/vision/testdata/vit": true, "../../nn/vision/testdata/resnet10": true, "testdata": false, BuiltInHF: true, "": false} {
		if IsImageModel(t.Context(), name) != want {
			t.Errorf("%q: want %v", name, want)
		}
	}
}
