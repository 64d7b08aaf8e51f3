package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/testkit/testenv"
)

func TestImportedCaliforniaBecomesTheDefault(t *testing.T) {
	source := testenv.DataPath(t, "california/cal_housing.data")
	emptyCaches(t)
	cached := strings.TrimSpace(mustRun(t, "data", "import", "california", source))
	if list := mustRun(t, "data", "list"); !strings.Contains(list, cached) {
		t.Errorf("the list lacks %s:\n%s", cached, list)
	}
	if p := mustOptimize(t, "krr", "--rows", "20", "--budget", "10").Problem; *p.Data != "california" || p.Standardized || p.StandIns != nil {
		t.Errorf("%+v", p)
	}
	mustRefuse(t, exitFailure, "not what imdb needs", "data", "import", "imdb", source)

	content, _ := os.ReadFile(cached)
	_ = os.WriteFile(cached, content[:len(content)/2], 0o644)
	mustRefuse(t, exitFailure, "not available", "data", "fetch", "california")
	mustRefuse(t, exitFailure, "not a complete", "data", "import", cached)
}

func TestRepackedIMDbIsRecognized(t *testing.T) {
	source := testenv.DataPath(t, "aclImdb_v1.tar.gz")
	if testing.Short() {
		t.Skip("reads 50,000 reviews")
	}
	emptyCaches(t)
	if imported, fetched := mustRun(t, "data", "import", source), mustRun(t, "data", "fetch", "IMDb"); imported != fetched {
		t.Errorf("imported to %s, but found %s", imported, fetched)
	}
}

// The fixture is a cache as bfml writes it, with an invented table in California's place.
func TestStoredCacheStillOpens(t *testing.T) {
	emptyCaches(t)
	t.Setenv("BFML_CACHE", filepath.Join("testdata", "cache-v1"))
	if p := mustOptimize(t, "krr", "--budget", "10").Problem; *p.Data != "california" || p.Dim != 2 {
		t.Errorf("%+v", p)
	}
	if list := mustRun(t, "data", "list", "--json"); !strings.Contains(list, `{"name":"org/model","kind":"model","cached":true`) {
		t.Error(list)
	}
}

func TestDataRefusalsWriteNothing(t *testing.T) {
	cache := emptyCaches(t)
	mustRefuse(t, exitUsage, "name what to fetch", "data", "fetch")
	mustRefuse(t, exitUsage, `"califronia" is not one of`, "data", "fetch", "califronia")
	mustRefuse(t, exitUsage, "unknown command", "data", "get")
	mustRefuse(t, exitFailure, "downloads are off", "data", "fetch", "org/model")
	mustRefuse(t, exitFailure, "missing.tgz", "data", "import", "missing.tgz")
	mustRefuse(t, exitFailure, "is not a model", "data", "import", t.TempDir())
	if list := mustRun(t, "data"); strings.Count(list, "not cached") != 4 {
		t.Error(list)
	}
	if entries, _ := os.ReadDir(cache); len(entries) > 0 {
		t.Errorf("the cache holds %v", entries)
	}
}
