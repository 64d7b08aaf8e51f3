package datasets

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
)

// exifOrientation returns how a camera says that the picture is turned, from 1 (upright) to 8.
func exifOrientation(file []byte) int {
	const orientationTag, entrySize = 0x0112, 12
	block := exifBlock(file)
	if len(block) < 8 {
		return 1
	}
	var order binary.ByteOrder = binary.BigEndian
	if block[0] == 'I' {
		order = binary.LittleEndian
	}
	directory := skip(block, order.Uint32(block[4:]))
	if len(directory) < 2 {
		return 1
	}
	entries := directory[2:]
	for left := order.Uint16(directory); left > 0 && len(entries) >= entrySize; left, entries = left-1, entries[entrySize:] {
		if value := order.Uint16(entries[8:]); order.Uint16(entries) == orientationTag && value >= 1 && value <= 8 {
			return int(value)
		}
	}
	return 1
}

// exifBlock finds the TIFF structure among a JPEG's segments or a PNG's or WebP's chunks. A TIFF file is one.
func exifBlock(file []byte) []byte {
	mark := []byte("Exif\x00\x00")
	starts := func(signature string) bool { return bytes.HasPrefix(file, []byte(signature)) }
	switch {
	case starts("II*\x00"), starts("MM\x00*"):
		return file
	case starts("\xff\xd8"):
		const app1, startOfScan = 0xe1, 0xda
		for rest := file[2:]; len(rest) >= 4 && rest[0] == 0xff && rest[1] != startOfScan; rest = skip(rest[2:], uint32(binary.BigEndian.Uint16(rest[2:]))) {
			if block, ok := bytes.CutPrefix(rest[4:], mark); ok && rest[1] == app1 {
				return block
			}
		}
	case starts("\x89PNG"):
		for rest := skip(file, 8); len(rest) >= 12; rest = skip(rest[12:], binary.BigEndian.Uint32(rest)) {
			if string(rest[4:8]) == "eXIf" {
				return bytes.TrimPrefix(rest[8:], mark)
			}
		}
	case starts("RIFF"):
		for rest := skip(file, 12); len(rest) >= 8; rest = skip(rest[8:], (binary.LittleEndian.Uint32(rest[4:])+1)&^1) {
			if string(rest[:4]) == "EXIF" {
				return bytes.TrimPrefix(rest[8:], mark)
			}
		}
	}
	return nil
}

func skip(content []byte, count uint32) []byte {
	return content[min(uint64(count), uint64(len(content))):]
}

// upright shows a stored picture as its EXIF orientation says.
type upright struct {
	image.Image
	orientation int
}

func (u upright) swapsAxes() bool { return u.orientation >= 5 }

func (u upright) Bounds() image.Rectangle {
	size := u.Image.Bounds().Size()
	if u.swapsAxes() {
		return image.Rect(0, 0, size.Y, size.X)
	}
	return image.Rectangle{Max: size}
}

func (u upright) At(x, y int) color.Color {
	stored := u.Image.Bounds()
	if u.swapsAxes() {
		x, y = y, x
	}
	switch u.orientation {
	case 2, 3, 7, 8:
		x = stored.Dx() - 1 - x
	}
	switch u.orientation {
	case 3, 4, 6, 7:
		y = stored.Dy() - 1 - y
	}
	return u.Image.At(stored.Min.X+x, stored.Min.Y+y)
}
