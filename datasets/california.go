package datasets

import (
	"fmt"
	"path"
	"slices"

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

func californiaMember(file string) ([]byte, error) {
	var member []byte
	err := archive.Read(file, table.MaxBytes,
		func(name string) bool { return path.Base(name) == "cal_housing.data" },
		func(_ string, content []byte) error {
			member = content
			return nil
		})
	if err == nil && member == nil {
		err = fmt.Errorf("%s is an archive without cal_housing.data: unpack your table and name that file", file)
	}
	return member, err
}

// isRawCalifornia goes by content, so that a renamed, re-saved or shortened copy is known too.
func isRawCalifornia(columns []column) bool {
	within := func(index int, low, high float64) bool {
		return !slices.ContainsFunc(columns[index].values, func(v float64) bool { return v < low || v > high })
	}
	return len(columns) == californiaWidth && within(longitude, -125, -114) && within(latitude, 32, 42) &&
		within(houseAge, 1, 52) && within(households, 1, 1e4) && within(houseValue, 14999, 500001)
}

// deriveCalifornia replaces the census's totals by scikit-learn's features, in place.
func deriveCalifornia(columns []column) {
	for i := range columns[0].values {
		var raw [californiaWidth]float64
		for j, c := range columns {
			raw[j] = c.values[i]
		}
		homes := raw[households]
		for j, value := range [...]float64{
			raw[income], raw[houseAge], raw[rooms] / homes, raw[bedrooms] / homes, raw[population],
			raw[population] / homes, raw[latitude], raw[longitude], raw[houseValue] / 100000,
		} {
			columns[j].values[i] = value
		}
	}
}
