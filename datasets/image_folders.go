package datasets

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/bfml/bfml/internal/format/arrayfile"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// visibleEntries lists a folder's subfolders and files by name, following links.
func visibleEntries(dir string) (folders, files []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if isHiddenEntry(entry.Name()) {
			continue
		}
		isFolder := entry.IsDir()
		if entry.Type()&fs.ModeSymlink != 0 {
			target, err := os.Stat(filepath.Join(dir, entry.Name()))
			isFolder = err == nil && target.IsDir()
		}
		if isFolder {
			folders = append(folders, entry.Name())
		} else {
			files = append(files, entry.Name())
		}
	}
	return folders, files, err
}

func isHiddenEntry(name string) bool {
	return strings.HasPrefix(name, ".") || name == "__MACOSX" || name == "Thumbs.db" || name == "desktop.ini"
}

// classNumbering gives a class to each folder name: its own number if all are numbers, and
// otherwise its place in sorted order, as torchvision's ImageFolder does.
func classNumbering(folders []string) (classes map[string]int, names []string) {
	const maxNumberedClass = 9999
	names = slices.Compact(slices.Sorted(slices.Values(folders)))
	byPlace, byNumber := map[string]int{}, map[string]int{}
	for place, name := range names {
		byPlace[name] = place
		if number, err := strconv.Atoi(name); err == nil && number >= 0 && number <= maxNumberedClass {
			byNumber[name] = number
		}
	}
	if len(byNumber) == len(names) {
		return byNumber, nil
	}
	return byPlace, names
}

// loadPictureFolder reads a folder of class folders, or of unlabelled pictures. The classes
// of otherFolders count too, so that a training and a test folder agree on their numbers.
func loadPictureFolder(dir string, otherFolders []string, options ImageOptions) (*Images, error) {
	folders, files, err := visibleEntries(dir)
	if err != nil {
		return nil, err
	}
	classes, names := classNumbering(slices.Concat(folders, otherFolders))
	var paths []string
	var labels []int
	skipped := 0
	for _, folder := range folders {
		// The separator makes WalkDir enter a class folder that is a link.
		err := filepath.WalkDir(filepath.Join(dir, folder)+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return err
			case entry.IsDir() && isHiddenEntry(entry.Name()):
				return fs.SkipDir
			case entry.IsDir() || isHiddenEntry(entry.Name()):
			case isPictureName(path):
				paths, labels = append(paths, path), append(labels, classes[folder])
			default:
				skipped++
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	for _, file := range files {
		if labels == nil && isPictureName(file) {
			paths = append(paths, filepath.Join(dir, file))
		} else {
			skipped++
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s holds no IDX, .npy, CIFAR, %s images", dir, pictureFormats)
	}
	if skipped > 0 {
		options.notify("%s: skipped %d files that are not %s, or lie outside the class folders", dir, skipped, pictureFormats)
	}
	set, err := loadPictures(dir, paths, options)
	if err != nil || labels == nil {
		return set, err
	}
	if set.Labels, set.ClassNames = labels, names; names == nil {
		set.NumberedFolders = map[int]string{}
		for _, folder := range folders {
			set.NumberedFolders[classes[folder]] = folder
		}
	}
	return set, nil
}

func loadPictures(dir string, paths []string, options ImageOptions) (*Images, error) {
	shape := options.Shape
	if shape == (ImageShape{}) {
		var err error
		if shape, err = commonPictureShape(paths, options); err != nil {
			return nil, err
		}
	}
	if err := checkPictureChannels(shape); err != nil {
		return nil, err
	}
	size := shape.Size()
	if size > arrayfile.MaxBytes/len(paths) {
		return nil, fmt.Errorf("%s: %d images of %v are over the limit of %s", dir, len(paths), shape, humanize.IBytes(arrayfile.MaxBytes))
	}
	if err := memlimit.Check(fmt.Sprintf("%s: %d images of %v", dir, len(paths), shape), float64(size*len(paths))); err != nil {
		return nil, err
	}
	levels := make([][]byte, len(paths))
	var converted atomic.Int64
	var failed atomic.Bool
	var group errgroup.Group
	group.SetLimit(min(runtime.GOMAXPROCS(0), 4))
	for i := 0; i < len(paths) && !failed.Load(); i++ {
		group.Go(func() error {
			picture, err := options.decodePicture(paths[i])
			if err != nil {
				failed.Store(true)
				return err
			}
			if losesDetail(pictureShape(picture), shape) {
				converted.Add(1)
			}
			levels[i] = make([]byte, size)
			for at, value := range picturePixels(picture, shape) {
				levels[i][at] = byte(value*255 + 0.5)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if n := converted.Load(); n > 0 {
		options.notify("%s: converted %d of %d images to %v", dir, n, len(paths), shape)
	}
	read := func(dst []float32, index int) { pixelsFromBytes(dst, levels[index]) }
	return &Images{Shape: shape, count: len(paths), read: read}, nil
}

// commonPictureShape is the commonest size in a sample of the pictures, in colour if any is.
func commonPictureShape(paths []string, options ImageOptions) (ImageShape, error) {
	const sample = 32
	var common ImageShape
	counts, channels := map[ImageShape]int{}, 1
	for i := 0; i < len(paths); i += 1 + len(paths)/sample {
		picture, err := options.decodePicture(paths[i])
		if err != nil {
			return common, err
		}
		shape := pictureShape(picture)
		channels, shape.Channels = max(channels, shape.Channels), 0
		if counts[shape]++; counts[shape] > counts[common] {
			common = shape
		}
	}
	common.Channels = channels
	return common, nil
}
