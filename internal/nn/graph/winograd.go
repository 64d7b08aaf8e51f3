package graph

import "github.com/bfml/bfml/internal/nn/kernels"

// tilesOver is the 2×2 tiles that cover an area. They lie on one grid whatever the area, which keeps the rounding the same.
func tilesOver(area rect) rect {
	return rect{{area[0].lo / 2, ceilDiv(area[0].hi, 2)}, {area[1].lo / 2, ceilDiv(area[1].hi, 2)}}
}

func (k *convolution) divideTiles(j *job) int {
	count := tilesOver(j.pixels()).area()
	const groups = 9 // of tiles in a chunk, whose spectra stay in the second cache
	return j.cut(ceilDiv(count, tileRows), groups, k.panels/k.panelUnit(), int64(max(count, 4))*int64(k.in+8)*int64(k.out), k.isHeavy())
}

// present sets a bit, every spacing bits, for each of side positions from first on that lies in an interval.
func present(first, side int, within interval, spacing int) (bits uint32) {
	for i := max(within.lo-first, 0); i < min(within.hi-first, side); i++ {
		bits |= 1 << (i * spacing)
	}
	return bits
}

// listTiles appends part of a grid of tiles, as squares of the given side in v that start padding before their outputs.
func listTiles(list []kernels.Tile, grid rect, part interval, v *Value, side int, padding [2]int, within rect) []kernels.Tile {
	across := grid[1].length()
	for y := part.lo / across; y*across < part.hi; y++ {
		top := 2*(grid[0].lo+y) - padding[0]
		rows := present(top, side, within[0], side)
		for x := max(part.lo-y*across, 0); x < min(part.hi-y*across, across); x++ {
			left, columns := 2*(grid[1].lo+x)-padding[1], uint32(1)<<side-1
			if left < within[1].lo || left+side > within[1].hi {
				columns = present(left, side, within[1], 1)
			}
			list = append(list, kernels.Tile{Corner: int32(top*v.strides[2] + left*v.strides[3]), Present: rows * columns})
		}
	}
	return list
}

func (k *convolution) runTiles(j *job, image, chunk, split int) {
	x, y, area := j.inputs[0], j.output, j.pixels()
	grid := tilesOver(area)
	unit := tileRows
	if grid.area() < 4*tileRows*j.chunks { // an even share matters more than full groups
		unit = 1
	}
	part := interval{0, grid.area()}.part(chunk, j.chunks, unit)
	count, inSize := part.length(), kernels.SpectrumSize(k.in)
	s := borrow(count * (inSize + kernels.SpectrumSize(k.panelUnit()*k.width)))
	defer scratches.Put(s)
	spectra, sums := s.values[:count*inSize], s.values[count*inSize:]
	s.tiles = listTiles(s.tiles[:0], grid, part, x, 4, [2]int{k.spans[0].Before, k.spans[1].Before}, rect{{0, x.Shape[2]}, {0, x.Shape[3]}})
	s.tiles = listTiles(s.tiles, grid, part, y, 2, [2]int{}, area)
	kernels.TilesIn(spectra, kernels.Image{Data: j.in[0][x.offset+image*x.strides[0]:], Channels: k.in, Row: x.strides[2], Pixel: x.strides[3]}, s.tiles[:count])

	panels := interval{0, k.panels}.part(split, j.splits, k.panelUnit())
	skips := k.listSpectra(&s.products, spectra, count)
	for panel := panels.lo; panel < panels.hi; {
		first, n := k.columns(panel)
		if skips {
			k.multiplySpectra(&s.products, sums, panel)
			panel, n = panel+k.skipPanels(), n*k.skipPanels()
		} else {
			kernels.TileProducts(sums, spectra, k.panel(panel), count, k.in, n, k.width, k.isCold())
			panel++
		}
		at := image*y.strides[0] + first
		var residual []float32
		if len(j.in) > 1 {
			residual = j.in[1][j.inputs[1].offset+at:]
		}
		kernels.TilesOut(kernels.Image{Data: j.out[at:], Channels: n, Row: y.strides[2], Pixel: y.strides[3]}, residual, sums, k.bias[first:], s.tiles[count:], k.activation == ReLU)
	}
	if k.activation.Op == kernels.Copy || k.activation == ReLU {
		return
	}
	channels, across := interval{panels.lo * k.width, min(panels.hi*k.width, k.out)}, grid[1].length()
	for row := part.lo / across; row*across < part.hi; row++ {
		done := interval{part.lo - row*across, part.hi - row*across}
		columns, top := interval{2 * (grid[1].lo + done.lo), 2 * (grid[1].lo + done.hi)}.intersect(area[1]), 2*(grid[0].lo+row)
		for line := max(top, area[0].lo); line < min(top+2, area[0].hi); line++ {
			k.activate(j, image, line, columns, channels)
		}
	}
}
