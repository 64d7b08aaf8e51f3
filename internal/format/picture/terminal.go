package picture

import (
	"fmt"
	"image"
	"image/color"
	"strings"

	"golang.org/x/image/draw"
)

const (
	// Two panels and their gap fit in 80 columns.
	maxColumns = 36
	panelGap   = "    "
	// From dark to light, for output without colour.
	shades = " .:-=+*#%@"
)

// Panel is an image with a short caption.
type Panel struct {
	Caption string
	Pixels  []float32
}

// Text draws images side by side, two rows of pixels to a line, and shrinks those that are too large.
// With useColor it paints half blocks; otherwise it writes plain ASCII.
func Text(shape Shape, useColor bool, panels ...Panel) string {
	longest := max(shape.Height, shape.Width, maxColumns)
	columns, rows := max(1, shape.Width*maxColumns/longest), max(1, shape.Height*maxColumns/longest)
	width := columns
	for _, panel := range panels {
		width = max(width, len(panel.Caption))
	}
	lines := make([]string, 1+(rows+1)/2)
	for _, panel := range panels {
		source, small := toImage(shape, panel.Pixels), image.NewRGBA(image.Rect(0, 0, columns, rows))
		draw.BiLinear.Scale(small, small.Bounds(), source, source.Bounds(), draw.Src, nil)
		lines[0] += fmt.Sprintf("%-*s%s", width, panel.Caption, panelGap)
		for y := 0; y < rows; y += 2 {
			lines[1+y/2] += textLine(small, y, useColor) + strings.Repeat(" ", width-columns) + panelGap
		}
	}
	for i, line := range lines {
		lines[i] = strings.TrimRight(line, " ")
	}
	return strings.Join(lines, "\n") + "\n"
}

func textLine(picture *image.RGBA, y int, useColor bool) string {
	var line strings.Builder
	for x := range picture.Rect.Dx() {
		upper, lower := picture.RGBAAt(x, y), picture.RGBAAt(x, min(y+1, picture.Rect.Dy()-1))
		if useColor {
			fmt.Fprintf(&line, "\x1b[38;5;%d;48;5;%dm▀", paletteIndex(upper), paletteIndex(lower))
		} else {
			line.WriteByte(shades[(brightness(upper)+brightness(lower))*len(shades)/512])
		}
	}
	if useColor {
		line.WriteString("\x1b[0m")
	}
	return line.String()
}

func brightness(c color.RGBA) int { return int(color.GrayModel.Convert(c).(color.Gray).Y) }

// paletteIndex picks from the 256 colours, which more terminals show than true colour.
func paletteIndex(c color.RGBA) int {
	const cube, greys = 16, 232
	if c.R == c.G && c.G == c.B {
		return greys + int(c.R)*24/256
	}
	// The cube's levels are 0, 95, 135, 175, 215 and 255.
	step := func(level uint8) int {
		if level < 48 {
			return 0
		}
		return max(1, (int(level)-35)/40)
	}
	return cube + 36*step(c.R) + 6*step(c.G) + step(c.B)
}
