package datasets

import (
	"path"

	"github.com/bfml/bfml/internal/format/archive"
	"github.com/bfml/bfml/internal/format/table"
)

// californiaNames are scikit-learn's.
var californiaNames = []string{"MedInc", "HouseAge", "AveRooms", "AveBedrms", "Population", "AveOccup", "Latitude", "Longitude", "MedHouseVal"}

// The columns of cal_housing.data.
const (
	longitude = iota
	latitude
	houseAge
	rooms
	bedrooms
	population
	households
	income
	houseValue
	californiaWidth
)

// californiaMember returns nil for an archive without it.
func californiaMember(file string) ([]byte, error) {
	var member []byte
	err := archive.Read(file, table.MaxBytes,
		func(name string) bool { return path.Base(name) == "cal_housing.data" },
		func(_ string, content []byte) error {
			member = content
			return nil
		})
	return member, err
}

// isRawCalifornia goes by content, so that a renamed, re-saved or shortened copy is known too.
func (g *grid) isRawCalifornia() bool {
	if g.source.Width() != californiaWidth {
		return false
	}
	for index := range californiaWidth {
		if g.placeOf(index) < 0 {
			return false
		}
	}
	within := func(place int, low, high float64) bool {
		return g.all(place, func(v float64) bool { return !(v < low || v > high) })
	}
	return within(longitude, -125, -114) && within(latitude, 32, 42) &&
		within(houseAge, 1, 52) && within(households, 1, 1e4) && within(houseValue, 14999, 500001)
}

// deriveCalifornia replaces the census's totals by scikit-learn's features, in place.
func (g *grid) deriveCalifornia() {
	for _, raw := range g.eachRow {
		homes := raw[households]
		copy(raw, []float64{
			raw[income], raw[houseAge], raw[rooms] / homes, raw[bedrooms] / homes, raw[population],
			raw[population] / homes, raw[latitude], raw[longitude], raw[houseValue] / 100000,
		})
	}
}
