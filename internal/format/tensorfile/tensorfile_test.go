package tensorfile

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func withHeader(header, data string) []byte {
	return append(binary.LittleEndian.AppendUint64(nil, uint64(len(header))), header+data...)
}

// mixed is spelled out from the format's definition: 1.5 and -2 in each type, and an integer.
var mixed = withHeader(`{"__metadata__":{"format":"pt"},`+
	`"double":{"dtype":"F64","shape":[2],"data_offsets":[0,16]},`+
	`"ids":{"dtype":"I64","shape":[],"data_offsets":[16,24]},`+
	`"single":{"dtype":"F32","shape":[2],"data_offsets":[24,32]},`+
	`"half":{"dtype":"F16","shape":[2],"data_offsets":[32,36]},`+
	`"brain":{"dtype":"BF16","shape":[2],"data_offsets":[36,40]}}  `,
	"\x00\x00\x00\x00\x00\x00\xf8\x3f\x00\x00\x00\x00\x00\x00\x00\xc0"+"\x07\x00\x00\x00\x00\x00\x00\x00"+
		"\x00\x00\xc0\x3f\x00\x00\x00\xc0"+"\x00\x3e\x00\xc0"+"\xc0\x3f\x00\xc0")

func mustOpen(t *testing.T, content []byte) *File {
	t.Helper()
	f, err := FromBytes("weights", content)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Errorf("got error %v, want one line with %q", err, want)
	}
}

func TestReadsEveryFloatType(t *testing.T) {
	f := mustOpen(t, mixed)
	if !slices.Equal(f.Names(), []string{"brain", "double", "half", "single"}) || f.Metadata()["format"] != "pt" {
		t.Errorf("names %v, metadata %v", f.Names(), f.Metadata())
	}
	for _, name := range f.Names() {
		if got, err := f.Read(name, 2); err != nil || !slices.Equal(got, []float32{1.5, -2}) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
		second := make([]float32, 1)
		if err := f.ReadAt(second, name, 1); err != nil || second[0] != -2 {
			t.Errorf("%s from index 1: %v, %v", name, second, err)
		}
	}
}

func TestRefusesTheWrongTensor(t *testing.T) {
	f := mustOpen(t, mixed)
	_, err := f.Read("single", 1, 2)
	wantError(t, err, `weights: tensor "single" has shape [2], want [1 2]`)
	_, err = f.Tensor("absent")
	wantError(t, err, `has no tensor "absent"`)
	_, err = f.Tensor("ids")
	wantError(t, err, "has type I64")
	wantError(t, f.ReadAt(make([]float32, 2), "half", 1), "too few")
}

func TestNamesWhatIsWrongWithAFile(t *testing.T) {
	one := func(fields string) []byte { return withHeader(`{"w":{"dtype":`+fields+`}}`, "1234") }
	for want, content := range map[string][]byte{
		"empty":                 nil,
		"Git LFS":               []byte("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n"),
		"save_file":             []byte("PK\x03\x04\x00\x00\x08\x08\x00\x00archive/data.pkl"),
		"pickle":                []byte("\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19."),
		"web page":              []byte("\n<!DOCTYPE html><title>404</title>"),
		"gzip":                  []byte("\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03"),
		"not a safetensors":     []byte("label,text\n1,good\n"),
		"header alone":          mixed[:40],
		"cut off: it has":       mixed[:len(mixed)-1],
		"after its last tensor": append(slices.Clone(mixed), 0),
		"the limit":             []byte("\x00\x00\x00\x40\x00\x00\x00\x00{}"),
		"bad safetensors":       withHeader(`{"w":`, ""),
		"F8_E4M3":               one(`"F8_E4M3","shape":[4],"data_offsets":[0,4]`),
		"does not fit":          one(`"F32","shape":[2147483647,2147483647,2147483647],"data_offsets":[0,4]`),
		"lies at bytes":         one(`"F32","shape":[1],"data_offsets":[4,8]`),
		"of 4000000000":         one(`"F32","shape":[1000000,1000000],"data_offsets":[0,4000000000000]`),
	} {
		_, err := FromBytes("weights", content)
		wantError(t, err, want)
	}
	_, err := Open(t.TempDir())
	wantError(t, err, "is a folder")
}

func TestWriteIsDeterministicAndReadsBack(t *testing.T) {
	tensors := map[string]Tensor{"b": {[]int{2, 3}, []float32{1, 2, 3, 4, 5, 6e-40}}, "a": {[]int{}, []float32{-1}}, "c": {[]int{0}, nil}}
	metadata := map[string]string{"x": "1", "y": "é\n"}
	path := filepath.Join(t.TempDir(), "w.safetensors")
	if err := WriteFile(path, tensors, metadata); err != nil {
		t.Fatal(err)
	}
	stored, _ := os.ReadFile(path)
	for range 10 {
		var again bytes.Buffer
		if err := Write(&again, tensors, metadata); err != nil || !bytes.Equal(again.Bytes(), stored) {
			t.Fatalf("a second write differs (%v)", err)
		}
	}
	f, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	read := map[string]Tensor{}
	for _, name := range f.Names() {
		if read[name], err = f.Tensor(name); err != nil {
			t.Fatal(err)
		}
	}
	if diff := cmp.Diff(tensors, read) + cmp.Diff(metadata, f.Metadata()); diff != "" {
		t.Error(diff)
	}
	wantError(t, WriteFile(path+"2", map[string]Tensor{"w": {[]int{3}, []float32{1}}}, nil), "not shape [3]")
}

// FuzzFromBytes checks that whatever opens can be read whole, in no more values than it has bytes.
func FuzzFromBytes(f *testing.F) {
	f.Add(mixed)
	f.Add(withHeader(`{"w":{"dtype":"F16","shape":[0,9],"data_offsets":[0,0]}}`, ""))
	f.Fuzz(func(t *testing.T, content []byte) {
		file, err := FromBytes("weights", content)
		if err != nil {
			return
		}
		for _, name := range file.Names() {
			if tensor, err := file.Tensor(name); err != nil || len(tensor.Data) > len(content) {
				t.Errorf("%q: %d values, %v", name, len(tensor.Data), err)
			}
		}
	})
}
