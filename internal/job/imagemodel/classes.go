package imagemodel

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/vision"
)

// alignLabels renumbers named classes as the model does, and checks that it knows the labels of
// the images at indices.
func (m *Model) alignLabels(images *datasets.Images, indices []int, source *Source) error {
	m.alignNumberedFolders(images, source)
	if images.ClassNames != nil {
		classes, err := m.classesOf(images.ClassNames)
		if err != nil {
			return err
		}
		for i, label := range images.Labels {
			if images.Labels[i] = classes[label]; classes[label] < 0 {
				return fmt.Errorf("the model was not trained on the class %.40q, or has several of that name: name its folder by the class's number", images.ClassNames[label])
			}
		}
	}
	if m.ClassNames != nil {
		images.ClassNames = m.ClassNames
	} else if len(images.ClassNames) != m.Classes() {
		images.ClassNames = nil
	}
	for _, index := range indices {
		if images.Labels != nil && images.Labels[index] >= m.Classes() {
			return fmt.Errorf("image %d has label %d, but the model's classes are 0 to %d", index, images.Labels[index], m.Classes()-1)
		}
	}
	return nil
}

// alignNumberedFolders takes folders' numbers for names where the model has those names. PyTorch sorts
// folders as text, so a model that learnt from the folders 0 to 11 has "10" as its class 2.
func (m *Model) alignNumberedFolders(images *datasets.Images, source *Source) {
	var folders []string
	for _, number := range slices.Sorted(maps.Keys(images.NumberedFolders)) {
		folders = append(folders, images.NumberedFolders[number])
	}
	const fewestMisordered = 11
	if len(folders) > 0 && !slices.ContainsFunc(folders, func(folder string) bool { return !slices.Contains(m.ClassNames, folder) }) {
		for i, number := range images.Labels {
			images.Labels[i] = slices.Index(m.ClassNames, images.NumberedFolders[number])
		}
	} else if m.ClassNames == nil && len(folders) >= fewestMisordered && !slices.IsSorted(folders) {
		source.notify("Each folder's number is taken as its class. If the model learnt from such folders through ImageFolder, " +
			"its classes are in the order 0, 1, 10, 11, 2, …: rename the folders to match")
	}
}

// classesOf gives each folder's class, or −1: by ImageNet's WordNet ids, by the model's names, or else by its place.
func (m *Model) classesOf(folders []string) ([]int, error) {
	ids, _ := vision.ImageNet()
	byID := m.Classes() == len(ids) && !slices.ContainsFunc(folders, func(folder string) bool { return !slices.Contains(ids, folder) })
	classes := make([]int, len(folders))
	for place, folder := range folders {
		switch {
		case slices.Contains(m.ClassNames, folder):
			classes[place] = slices.Index(m.ClassNames, folder)
		case byID:
			classes[place] = slices.Index(ids, folder)
		case m.ClassNames != nil:
			classes[place] = m.classWithSynonym(folder)
		case len(folders) == m.Classes():
			classes[place] = place
		default:
			return nil, fmt.Errorf("%d class folders cannot be matched to the model's %d classes: name each by its class's number", len(folders), m.Classes())
		}
	}
	return classes, nil
}

// classWithSynonym finds the one class whose name, such as "tabby, tabby cat", lists a folder's.
func (m *Model) classWithSynonym(folder string) int {
	matches := func(synonym string) bool { return strings.EqualFold(synonym, strings.ReplaceAll(folder, "_", " ")) }
	found := -1
	for class, name := range m.ClassNames {
		if slices.ContainsFunc(strings.Split(name, ", "), matches) {
			if found >= 0 {
				return -1
			}
			found = class
		}
	}
	return found
}
