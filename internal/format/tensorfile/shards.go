package tensorfile

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nlpodyssey/safetensors"
)

// ShardNames returns the files that an index such as model.safetensors.index.json names. They lie beside it.
func ShardNames(indexPath string) ([]string, error) {
	file, err := os.Open(indexPath)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	var index struct {
		Files map[string]string `json:"weight_map"`
	}
	if err := json.NewDecoder(io.LimitReader(file, maxHeaderBytes)).Decode(&index); err != nil || len(index.Files) == 0 {
		return nil, fmt.Errorf("%s is damaged: it needs a weight_map from tensors to their files", indexPath)
	}
	names := slices.Compact(slices.Sorted(maps.Values(index.Files)))
	for _, name := range names {
		if strings.ContainsAny(name, `/\:?#`) || !strings.HasSuffix(name, ".safetensors") {
			return nil, fmt.Errorf("%s names %.100q, which is no safetensors file beside it", indexPath, name)
		}
	}
	return names, nil
}

// OpenShards opens the files that an index names as one. The caller closes it.
func OpenShards(indexPath string) (*File, error) {
	names, err := ShardNames(indexPath)
	if err != nil {
		return nil, err
	}
	f := &File{name: indexPath, header: header{tensors: map[string]*safetensors.TensorInfo{}}, shards: map[string]*File{}}
	for _, name := range names {
		shard, err := Open(filepath.Join(filepath.Dir(indexPath), name))
		if err != nil {
			_ = f.Close()
			// A missing part is no missing model, so the cause is not wrapped.
			return nil, fmt.Errorf("a part of the weights cannot be read: %s", err.Error())
		}
		for tensor, info := range shard.tensors {
			f.tensors[tensor], f.shards[tensor] = info, shard
		}
	}
	return f, nil
}
