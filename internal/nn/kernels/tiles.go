package kernels

import "math/bits"

// This file holds the transforms of Winograd's F(2×2, 3×3), which makes 2×2 outputs from 4×4 inputs
// with 16 products in place of 36. Unlike in larger forms, not even the rounding of an output
// depends on an input outside its own 3×3 window.

// TileChannels divides the number of channels that the transforms take.
const TileChannels = 16

// A Tile is a square of pixels, 4×4 in the input and 2×2 in the output.
type Tile struct {
	Corner  int32  // the offset of its top left pixel, which may lie outside the image
	Present uint32 // a bit for each pixel, row by row. The others read as zero, and are not written
}

// An Image has its channels side by side.
type Image struct {
	Data                 []float32
	Channels, Row, Pixel int
}

// SpectrumSize is the distance between tiles' spectra, each 16 rows of channels. The extra cache line
// keeps the rows of a matrix product out of each other's cache sets.
func SpectrumSize(channels int) int { return 16*channels + cacheLine/4 }

// at is the offset of one pixel of a tile whose side is 1<<shift.
func (m *Image) at(t Tile, pixel, shift int) int {
	return int(t.Corner) + pixel>>shift*m.Row + pixel&(1<<shift-1)*m.Pixel
}

func (m *Image) check(tiles []Tile, shift int, spectra []float32) {
	fits := len(tiles) > 0 && m.Channels > 0 && m.Channels%TileChannels == 0 && min(m.Row, m.Pixel) >= 0 && len(spectra) >= len(tiles)*SpectrumSize(m.Channels)
	for _, t := range tiles {
		// The pixels that are present form a rectangle, so the first and the last are its extremes.
		fits = fits && (t.Present == 0 ||
			m.at(t, bits.TrailingZeros32(t.Present), shift) >= 0 && m.at(t, bits.Len32(t.Present)-1, shift)+m.Channels <= len(m.Data))
	}
	if !fits {
		panic("kernels: the tiles do not fit their image")
	}
}

// TilesIn writes the spectra of tiles of src.
func TilesIn(spectra []float32, src Image, tiles []Tile) {
	src.check(tiles, 2, spectra)
	tilesIn(spectra, src, tiles)
}

// TilesOut turns spectra into tiles of dst. It adds bias and, unless nil, a residual that is laid out as dst.
func TilesOut(dst Image, residual, spectra, bias []float32, tiles []Tile, relu bool) {
	if residual != nil {
		dst.Data = dst.Data[:min(len(dst.Data), len(residual))]
	}
	dst.check(tiles, 1, spectra)
	tilesOut(dst, residual, spectra, bias[:dst.Channels:len(bias)], tiles, relu)
}

// TileProducts multiplies each row of count spectra of in channels by its own matrix, in×width in weights,
// of which it takes n columns. With fetch, it reads ahead in weights that are not in the cache.
func TileProducts(sums, spectra, weights []float32, count, in, n, width int, fetch bool) {
	if count < 1 || in < 1 || in%TileChannels != 0 || len(sums) < count*SpectrumSize(n) || len(spectra) < count*SpectrumSize(in) || len(weights) < 16*in*width {
		panic("kernels: the arrays of TileProducts do not fit")
	}
	if n == TileChannels && width == n && !fetch && narrowTileProducts(sums, spectra, weights, count, in) {
		return
	}
	var p Panel
	p.M, p.N, p.K, p.ARow, p.BRow, p.CRow = count, n, in, SpectrumSize(in), width, SpectrumSize(n)
	if fetch {
		p.Ahead, p.Total = in*width, count
	}
	for row := range 16 {
		p.A, p.B, p.C = spectra[row*in:], weights[row*in*width:], sums[row*n:]
		p.Run()
	}
}

// TileWeights writes the 16 rows of n values that multiply a spectrum's, for 9 rows that hold 3×3 kernels.
func TileWeights(dst, src []float32, n int) {
	spread := [4][3]float32{{1, 0, 0}, {0.5, 0.5, 0.5}, {0.5, -0.5, 0.5}, {0, 0, 1}}
	clear(dst[:16*n])
	for row := range 16 {
		for tap := range 9 {
			if factor := spread[row/4][tap/3] * spread[row%4][tap%3]; factor != 0 {
				Axpy(factor, src[tap*n:][:n], dst[row*n:])
			}
		}
	}
}

func tilesInPortable(spectra []float32, src Image, tiles []Tile) {
	n := src.Channels
	var absent [TileChannels]float32
	for i, t := range tiles {
		for first := 0; first < n; first += TileChannels {
			var d [16]*[TileChannels]float32
			for pixel := range d {
				if d[pixel] = &absent; t.Present>>pixel&1 == 1 {
					d[pixel] = (*[TileChannels]float32)(src.Data[src.at(t, pixel, 2)+first:])
				}
			}
			for c := range TileChannels {
				var rows [4][4]float32
				for y := range rows {
					d0, d1, d2, d3 := d[4*y][c], d[4*y+1][c], d[4*y+2][c], d[4*y+3][c]
					rows[y] = [4]float32{d0 - d2, d1 + d2, d2 - d1, d1 - d3}
				}
				out := spectra[i*SpectrumSize(n)+first+c:]
				for x := range 4 {
					d0, d1, d2, d3 := rows[0][x], rows[1][x], rows[2][x], rows[3][x]
					out[x*n], out[(4+x)*n], out[(8+x)*n], out[(12+x)*n] = d0-d2, d1+d2, d2-d1, d1-d3
				}
			}
		}
	}
}

func tilesOutPortable(dst Image, residual, spectra, bias []float32, tiles []Tile, relu bool) {
	n, floor := dst.Channels, floorOf(relu)
	for i, t := range tiles {
		for c := range n {
			var left, right [4]float32
			for y := range 4 {
				m := spectra[i*SpectrumSize(n)+4*y*n+c:]
				left[y], right[y] = m[0]+(m[n]+m[2*n]), m[n]-m[2*n]-m[3*n]
			}
			sums := [4]float32{left[0] + (left[1] + left[2]), right[0] + (right[1] + right[2]), left[1] - left[2] - left[3], right[1] - right[2] - right[3]}
			for pixel, sum := range sums {
				if t.Present>>pixel&1 == 0 {
					continue
				}
				at := dst.at(t, pixel, 1) + c
				if sum += bias[c]; residual != nil {
					sum += residual[at]
				}
				dst.Data[at] = max(sum, floor)
			}
		}
	}
}
