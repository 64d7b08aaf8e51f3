package distill

import "github.com/bfml/bfml/datasets"

// A student sees a large image averaged over square cells, so that its cost hardly depends on
// the teacher's image size. Student files rely on this rule.
const maxStudentArea = 40 * 40

// cellSide is the side of the smallest cells that leave at most maxStudentArea of them.
func cellSide(shape datasets.ImageShape) int {
	side := 1
	for min(shape.Height, shape.Width) >= 4*(side+1) && cellsAlong(shape.Height, side)*cellsAlong(shape.Width, side) > maxStudentArea {
		side++
	}
	return side
}

func cellsAlong(length, side int) int { return (length + side - 1) / side }

func shrunkShape(shape datasets.ImageShape) datasets.ImageShape {
	side := cellSide(shape)
	return datasets.ImageShape{Channels: shape.Channels, Height: cellsAlong(shape.Height, side), Width: cellsAlong(shape.Width, side)}
}

// eachPixelInCell visits the pixels of a batch, each with its cell and its weight in that cell's mean.
func eachPixelInCell(length int, shape datasets.ImageShape, visit func(pixel, cell int, weight float32)) {
	side, small := cellSide(shape), shrunkShape(shape)
	for row := range length / shape.Width {
		plane, y := row/shape.Height, row%shape.Height/side
		for x := range small.Width {
			tall, wide := min(side, shape.Height-y*side), min(side, shape.Width-x*side)
			for offset := range wide {
				visit(row*shape.Width+x*side+offset, (plane*small.Height+y)*small.Width+x, 1/float32(tall*wide))
			}
		}
	}
}

// shrink returns a batch as the student's network sees it: pixels itself, if the images are small.
func shrink(pixels []float32, shape datasets.ImageShape) []float32 {
	small := shrunkShape(shape)
	if small == shape {
		return pixels
	}
	cells := make([]float32, len(pixels)/shape.Size()*small.Size())
	eachPixelInCell(len(pixels), shape, func(pixel, cell int, weight float32) { cells[cell] += weight * pixels[pixel] })
	return cells
}
