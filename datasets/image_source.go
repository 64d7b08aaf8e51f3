package datasets

import (
	"errors"
	"fmt"
	"image"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/bfml/bfml/internal/format/arrayfile"
)

// ImageOptions says how to read a user's images. The zero value reads them as they are.
type ImageOptions struct {
	// Shape is the shape wanted. Picture files are converted to it; arrays must have it.
	Shape ImageShape
	// Labels is an IDX or .npy file of labels, for when none is found beside the images.
	Labels string
	// Fit, if not nil, is the model's own resizing and cropping. It is given each picture file's upright image.
	Fit func(image.Image) image.Image
	// Notice, if not nil, is told of conversions and skipped files.
	Notice func(message string)
}

func (o ImageOptions) notify(format string, args ...any) {
	if o.Notice != nil {
		o.Notice(fmt.Sprintf(format, args...))
	}
}

// ImageSource is a file or folder of images, which may have a training and a test part.
type ImageSource struct {
	options     ImageOptions
	train, test imageLoader // either may be nil
}

type imageLoader func(ImageOptions) (*Images, error)

// OpenImages finds the images at path without reading them yet. It takes an IDX or .npy file
// (plain or gzipped), an .npz file, a CIFAR batch, a table with an image in each row, a picture, or a folder: of IDX, .npy or CIFAR
// files, of pictures, of class folders, or of train and test folders that hold class folders.
func OpenImages(path string, options ImageOptions) (*ImageSource, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	source := &ImageSource{options: options}
	switch {
	case info.IsDir():
		err = source.findInFolder(path)
	case strings.EqualFold(filepath.Ext(path), ".npz"):
		err = source.findInNPZ(path)
	case isPictureName(path), info.Mode().IsRegular() && holdsPicture(path):
		source.test = func(o ImageOptions) (*Images, error) { return loadPicture(path, o) }
	case tableName.MatchString(path) && !arrayfile.Is(path):
		source.test = func(o ImageOptions) (*Images, error) { return loadPixelTable(path, o) }
	case hasNameWord(filepath.Base(path), "bin") && !arrayfile.Is(path):
		source.test = func(o ImageOptions) (*Images, error) { return loadCIFAR(o, path) }
	default:
		dir, name := filepath.Split(path)
		_, siblings, _ := visibleEntries(filepath.Clean(dir))
		source.test = arraysInFolder(dir).loader(name, labelsBeside(name, slices.DeleteFunc(siblings, isNotArrayName)))
	}
	if err != nil {
		return nil, err
	}
	if options.Labels != "" && source.HasSplit() {
		return nil, fmt.Errorf("%s has a training and a test part, so one file of labels cannot serve it", path)
	}
	return source, nil
}

// HasSplit reports whether Train and Test give different images.
func (s *ImageSource) HasSplit() bool { return s.train != nil && s.test != nil }

// Train reads the training part, or all the images if there is no split.
func (s *ImageSource) Train() (*Images, error) { return s.load(s.train, s.test) }

// Test reads the test part, or all the images if there is no split.
func (s *ImageSource) Test() (*Images, error) { return s.load(s.test, s.train) }

func (s *ImageSource) load(part, otherwise imageLoader) (*Images, error) {
	if part == nil {
		part = otherwise
	}
	set, err := part(s.options)
	if err != nil {
		return nil, err
	}
	if s.options.Labels != "" {
		set.ClassNames, set.NumberedFolders = nil, nil
		if err := arraysInFolder("").label(set, s.options.Labels); err != nil {
			return nil, err
		}
	}
	// Both parts of a folder of pictures must come out alike.
	s.options.Shape = set.Shape
	return set, nil
}

func (s *ImageSource) findInFolder(dir string) error {
	folders, files, err := visibleEntries(dir)
	if err != nil {
		return err
	}
	// torchvision keeps its IDX files in a folder called raw.
	if slices.Contains(folders, "raw") && !slices.ContainsFunc(folders, func(f string) bool { return f != "raw" && f != "processed" }) {
		return s.findInFolder(filepath.Join(dir, "raw"))
	}
	if s.train, s.test = cifarLoader(dir, files, cifarTraining), cifarLoader(dir, files, cifarTest); s.train != nil || s.test != nil {
		return nil
	}
	if s.findArrays(arraysInFolder(dir), slices.DeleteFunc(files, isNotArrayName)) {
		return nil
	}
	find := func(names []string) string {
		for _, name := range names {
			if i := slices.IndexFunc(folders, func(f string) bool { return strings.EqualFold(f, name) }); i >= 0 {
				return filepath.Join(dir, folders[i])
			}
		}
		return ""
	}
	train, test := find(trainWords), find(testWords)
	if train == "" && test == "" {
		test = dir
	}
	loader := func(part, other string) imageLoader {
		if part == "" {
			return nil
		}
		otherClasses, _, _ := visibleEntries(other)
		return func(o ImageOptions) (*Images, error) { return loadPictureFolder(part, otherClasses, o) }
	}
	s.train, s.test = loader(train, test), loader(test, train)
	return nil
}

func (s *ImageSource) findInNPZ(path string) error {
	names, err := arrayfile.ListNPZ(path)
	if err != nil {
		return err
	}
	store := arrayStore{
		read:     func(name string) (*arrayfile.Array, error) { return arrayfile.ReadNPZ(path, name) },
		describe: func(name string) string { return fmt.Sprintf("%s, array %q", path, name) },
	}
	switch {
	case s.findArrays(store, names):
	case len(names) == 1:
		s.test = store.loader(names[0], "")
	case len(names) == 2 && slices.Contains(names, "arr_0") && slices.Contains(names, "arr_1"):
		s.test = store.loader("arr_0", "arr_1")
	case len(names) == 0:
		return errors.New(path + " holds no arrays")
	default:
		return fmt.Errorf("%s holds the arrays %.30q: name them x and y, or x_train, y_train, x_test and y_test", path, names[:min(len(names), 8)])
	}
	return nil
}

// The words by which files, arrays and folders are recognised, best first.
var (
	imageWords = []string{"images", "image", "imgs", "x", "data", "inputs"}
	labelWords = []string{"labels", "label", "y", "targets", "target"}
	trainWords = []string{"train", "training"}
	testWords  = []string{"test", "t10k", "testing", "val", "valid", "validation"}
)

// findArrays picks the training and test images by name, and reports whether there are any.
func (s *ImageSource) findArrays(store arrayStore, names []string) bool {
	images := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return !hasNameWord(name, imageWords...) || hasNameWord(name, labelWords...)
	})
	pick := func(words []string) imageLoader {
		for _, word := range words {
			for _, name := range images {
				if hasNameWord(name, word) {
					return store.loader(name, labelsBeside(name, names))
				}
			}
		}
		return nil
	}
	s.train, s.test = pick(trainWords), pick(testWords)
	if s.train == nil && s.test == nil {
		s.test = pick(imageWords)
	}
	return s.train != nil || s.test != nil
}

// labelsBeside finds the name that differs from that of the images only in saying "labels".
func labelsBeside(images string, names []string) string {
	rest := func(name string) []string {
		return slices.DeleteFunc(nameWords(name), func(word string) bool {
			return slices.Contains(imageWords, word) || slices.Contains(labelWords, word) || word == "gz" || strings.HasPrefix(word, "idx")
		})
	}
	for _, name := range names {
		if name != images && hasNameWord(name, labelWords...) && hasNameWord(images, imageWords...) && slices.Equal(rest(name), rest(images)) {
			return name
		}
	}
	return ""
}

func nameWords(name string) []string {
	return strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

func hasNameWord(name string, words ...string) bool {
	return slices.ContainsFunc(nameWords(name), func(word string) bool { return slices.Contains(words, word) })
}

func isNotArrayName(name string) bool {
	return !hasNameWord(name, "npy", "ubyte", "idx", "idx1", "idx3", "idx4")
}

// arrayStore is a place that holds arrays by name: a folder, or an .npz file.
type arrayStore struct {
	read     func(name string) (*arrayfile.Array, error)
	describe func(name string) string
}

func arraysInFolder(dir string) arrayStore {
	path := func(name string) string { return filepath.Join(dir, name) }
	return arrayStore{read: func(name string) (*arrayfile.Array, error) { return arrayfile.ReadFile(path(name)) }, describe: path}
}

func (a arrayStore) loader(images, labels string) imageLoader {
	return func(options ImageOptions) (*Images, error) {
		array, err := a.read(images)
		if err != nil {
			return nil, err
		}
		set, err := imagesFromArray(array, options)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", a.describe(images), err)
		}
		if labels != "" && options.Labels == "" {
			err = a.label(set, labels)
		}
		return set, err
	}
}

func (a arrayStore) label(set *Images, name string) error {
	array, err := a.read(name)
	if err != nil {
		return err
	}
	if set.Labels, err = labelsFromArray(array, set.Len()); err != nil {
		return fmt.Errorf("%s: %w", a.describe(name), err)
	}
	return nil
}
