package imagemodel

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/store/atomicfile"
	"github.com/bfml/bfml/internal/store/cache"
)

const (
	cacheFolder = "surrogates"
	// recipe changes whenever distillation does, so that older students are not taken for new ones.
	recipe = 1
	// identityLength is how much of its teacher's identity a file's name starts with.
	identityLength = 24
)

var builtInStudents = map[distill.Architecture]string{distill.LF: BuiltInLF, distill.Wide: BuiltInWide}

// LoadStudent loads a student for which NamesStudent holds.
func LoadStudent(name string) (*distill.Student, error) {
	if content := builtInWeights(name); content != nil {
		return distill.Parse(name, content)
	}
	return distill.Load(name)
}

// CheckStudent checks a student that the user chose. It must fit the model, but may have learnt from another.
func (in *Input) CheckStudent(name string, student *distill.Student) error {
	teacher := in.Model
	if student.Shape() != teacher.Shape() || student.Classes() != teacher.Classes() {
		return fmt.Errorf("%s takes %v images in %d classes, but %s takes %v in %d", name, student.Shape(), student.Classes(), teacher.Name, teacher.Shape(), teacher.Classes())
	}
	in.CheckTeacher(name, student.Teacher())
	return nil
}

// CheckTeacher gives a notice if a student's teacher, known by its identity, was not the model.
func (in *Input) CheckTeacher(name, identity string) {
	if identity != in.Model.Identity() {
		in.source.notify("%s was not distilled from %s with these input flags, and may guide poorly", name, in.Model.Name)
	}
}

// OwnStudent returns a student of this very model, and the name to report it by: the built-in one,
// a cached one, or, if it may distill, a new one. Otherwise it is nil.
func (in *Input) OwnStudent(ctx context.Context, options distill.Options, mayDistill bool) (*distill.Student, string, error) {
	const distilled = "distilled"
	teacher, s := in.Model, in.source
	if student, name := builtInStudent(teacher, options); student != nil && s.isMNIST() {
		if !teacher.BuiltIn {
			s.notify("%s is the built-in model, so its surrogate is the built-in %s", teacher.Name, name)
		}
		return student, name, nil
	}
	if !mayDistill && !hasCachedStudents(teacher) {
		return nil, "", nil
	}
	pool, err := in.distillationImages()
	if err != nil {
		return nil, "", err
	}
	entry, err := findStudent(ctx, teacher, pool, options)
	if err != nil {
		return nil, "", err
	}
	student := entry.load()
	if student == nil && !mayDistill {
		return nil, "", nil
	}
	if pool == in.Images {
		s.notify("%s has no training part, so the surrogate learns from the images that it helps to attack, which flatters it", in.DataName)
	}
	if student != nil {
		s.notify("Using the cached surrogate of %s, which cost %d queries", teacher.Name, student.Queries())
		return student, distilled, nil
	}
	s.notify("Distilling a surrogate of %s from %d queries", teacher.Name, options.Queries)
	asked, err := in.openTeacher(entry, false)
	if err != nil {
		return nil, "", err
	}
	student, _, err = in.distillCNN(ctx, asked, pool, options)
	if err := asked.close(err); err != nil {
		return nil, "", err
	}
	if _, err := entry.save(student.Write); err != nil {
		s.notify("The surrogate could not be cached: %v", err)
	}
	return student, distilled, nil
}

func hasCachedStudents(teacher *Model) bool {
	return slices.ContainsFunc(cache.Roots(), func(root string) bool {
		files, _ := os.ReadDir(filepath.Join(root, cacheFolder))
		return slices.ContainsFunc(files, func(file os.DirEntry) bool {
			return strings.HasPrefix(file.Name(), teacher.Identity()[:identityLength])
		})
	})
}

// builtInStudent returns the built-in student of this very teacher, architecture and number of queries, or nil.
func builtInStudent(teacher *Model, options distill.Options) (student *distill.Student, name string) {
	name = builtInStudents[options.Architecture]
	if name == "" {
		return nil, ""
	}
	student, err := LoadStudent(name)
	if err != nil || student.Queries() != options.Queries {
		return nil, ""
	}
	// A test holds the built-in files to each other, which spares each start the hashing.
	if unchanged := teacher.Name == BuiltInHF && teacher.BuiltIn && teacher.normalization == ""; !unchanged && student.Teacher() != teacher.Identity() {
		return nil, ""
	}
	return student, name
}

// cacheEntry is the place in the cache of one teacher's student.
type cacheEntry struct {
	name    string
	teacher *Model
}

// findStudent names the entry for a teacher, its images and the options. A program may read files
// that its command does not name, so its answer on the first image is part of the name too.
func findStudent(ctx context.Context, teacher *Model, images *datasets.Images, options distill.Options) (cacheEntry, error) {
	answer, err := teacher.Peek(ctx, images.Pixels(0))
	if err != nil {
		return cacheEntry{}, err
	}
	digest := sha256.New()
	fmt.Fprintln(digest, recipe, options.Queries, options.Architecture, options.Epochs, options.Seed, answer, images.Len(), images.Shape)
	const sample = 2000
	for i := 0; i < images.Len(); i += 1 + images.Len()/sample {
		if err := binary.Write(digest, binary.LittleEndian, images.Pixels(i)); err != nil {
			return cacheEntry{}, err
		}
	}
	return cacheEntry{fmt.Sprintf("%s-%.8x.safetensors", teacher.Identity()[:identityLength], digest.Sum(nil)), teacher}, nil
}

// load returns the cached student, or nil if there is none or it is damaged.
func (e cacheEntry) load() *distill.Student {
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

// save stores a student and returns its path.
func (e cacheEntry) save(write func(io.Writer) error) (string, error) {
	folder, err := cache.Folder(cacheFolder)
	if err != nil {
		return "", err
	}
	file := filepath.Join(folder, e.name)
	return file, atomicfile.Write(file, write)
}
