package imagemodel

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"path"
	"path/filepath"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/store/cache"
)

const (
	cacheFolder = "surrogates"
	// recipe changes whenever distillation does, so that older students are not taken for new ones.
	recipe = 1
)

var builtInStudents = map[distill.Architecture]string{distill.LF: BuiltInLF, distill.Wide: BuiltInWide}

func loadStudent(name string) (*distill.Student, error) {
	if content := builtInWeights(name); content != nil {
		return distill.Parse(name, content)
	}
	isONNX, err := sniffModel(name)
	if err != nil {
		return nil, err
	}
	if isONNX {
		return nil, fmt.Errorf("%s is not a .safetensors file from bfml distill or bfml train", name)
	}
	return distill.Load(name)
}

// NamedStudent loads a student that the user chose. It must fit the teacher, but may have learnt from another.
func NamedStudent(name string, teacher *Model, notice func(string)) (*distill.Student, error) {
	student, err := loadStudent(name)
	if err != nil {
		return nil, err
	}
	if student.Shape() != teacher.Shape() || student.Classes() != teacher.Classes() {
		return nil, fmt.Errorf("%s takes %v images in %d classes, but %s takes %v in %d", name, student.Shape(), student.Classes(), teacher.Name, teacher.Shape(), teacher.Classes())
	}
	if student.Teacher() != teacher.Identity() {
		notice(fmt.Sprintf("%s was not distilled from %s with these input flags, and may guide poorly", name, teacher.Name))
	}
	return student, nil
}

// BuiltInStudent returns the built-in student of this very teacher, architecture and number of queries, or nil.
func BuiltInStudent(teacher *Model, options distill.Options) (student *distill.Student, name string) {
	name = builtInStudents[options.Architecture]
	if name == "" {
		return nil, ""
	}
	student, err := loadStudent(name)
	if err != nil || student.Queries() != options.Queries {
		return nil, ""
	}
	// A test holds the built-in files to each other, which spares each start the hashing.
	if unchanged := teacher.Name == BuiltInHF && teacher.BuiltIn && teacher.normalization == ""; !unchanged && student.Teacher() != teacher.Identity() {
		return nil, ""
	}
	return student, name
}

// CacheEntry is the place in the cache of one teacher's student.
type CacheEntry struct {
	name    string
	teacher *Model
}

// FindStudent names the entry for a teacher, its images and the options. A program may read files
// that its command does not name, so its answer on the first image is part of the name too.
func FindStudent(ctx context.Context, teacher *Model, images *datasets.Images, options distill.Options) (CacheEntry, error) {
	answer, err := teacher.Peek(ctx, images.Pixels(0))
	if err != nil {
		return CacheEntry{}, err
	}
	digest := sha256.New()
	fmt.Fprintln(digest, recipe, options.Queries, options.Architecture, options.Epochs, options.Seed, answer, images.Len(), images.Shape)
	const sample = 2000
	for i := 0; i < images.Len(); i += 1 + images.Len()/sample {
		if err := binary.Write(digest, binary.LittleEndian, images.Pixels(i)); err != nil {
			return CacheEntry{}, err
		}
	}
	return CacheEntry{fmt.Sprintf("%.24s-%.8x.safetensors", teacher.Identity(), digest.Sum(nil)), teacher}, nil
}

// Load returns the cached student, or nil if there is none or it is damaged.
func (e CacheEntry) Load() *distill.Student {
	file, found := cache.Find(path.Join(cacheFolder, e.name))
	if !found {
		return nil
	}
	student, err := distill.Load(file)
	if err != nil || student.Teacher() != e.teacher.Identity() || student.Shape() != e.teacher.Shape() || student.Classes() != e.teacher.Classes() {
		return nil
	}
	return student
}

// Save stores a student and returns its path.
func (e CacheEntry) Save(student *distill.Student) (string, error) {
	folder, err := cache.Folder(cacheFolder)
	if err != nil {
		return "", err
	}
	file := filepath.Join(folder, e.name)
	return file, atomicfile.Write(file, student.Write)
}
