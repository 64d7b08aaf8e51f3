package arrayfile

import (
	"encoding/binary"
	"errors"
	"io"
)

var idxElements = map[byte]element{
	0x08: {'u', 1, binary.BigEndian},
	0x09: {'i', 1, binary.BigEndian},
	0x0B: {'i', 2, binary.BigEndian},
	0x0C: {'i', 4, binary.BigEndian},
	0x0D: {'f', 4, binary.BigEndian},
	0x0E: {'f', 8, binary.BigEndian},
}

// readIDXHeader reads two zero bytes, a type, a rank, and a big-endian length per axis.
func readIDXHeader(r io.Reader) (header, error) {
	var magic [4]byte
	if _, err := io.ReadFull(r, magic[:]); err != nil {
		return header{}, err
	}
	element, known := idxElements[magic[2]]
	rank := int(magic[3])
	if magic[0] != 0 || magic[1] != 0 || !known || rank < 1 || rank > maxRank {
		return header{}, errors.New("not an IDX or .npy file")
	}
	lengths := make([]uint32, rank)
	if err := binary.Read(r, binary.BigEndian, lengths); err != nil {
		return header{}, err
	}
	h := header{element: element, length: 4 + 4*rank}
	for _, length := range lengths {
		h.dims = append(h.dims, int(length))
	}
	return h, nil
}
