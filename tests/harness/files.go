package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// Files writes files, by their paths, under a new folder, and returns it.
func Files(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		WriteFile(t, filepath.Join(dir, name), content)
	}
	return dir
}

// WriteFile replaces a file in one step, making its folder if need be.
func WriteFile(t testing.TB, path, content string) {
	t.Helper()
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = os.WriteFile(path+".new", []byte(content), 0o600)
	}
	if err == nil {
		err = os.Rename(path+".new", path)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Component returns a Component document, with its options as alternating names and values.
func Component(name, componentType string, options ...string) string {
	document := fmt.Sprintf("---\napiVersion: dapr.io/v1alpha1\nkind: Component\nmetadata:\n  name: %s\nspec:\n  type: %s\n  version: v1\n  metadata:\n", name, componentType)
	for pair := range slices.Chunk(options, 2) {
		document += fmt.Sprintf("  - name: %s\n    value: %q\n", pair[0], pair[1])
	}
	return document
}

// ConfigWith writes a Configuration with this spec, and returns its path.
func ConfigWith(t *testing.T, spec string) string {
	document := "apiVersion: dapr.io/v1alpha1\nkind: Configuration\nmetadata: {name: c}\nspec: " + spec
	return filepath.Join(Files(t, map[string]string{"config.yaml": document}), "config.yaml")
}

// Resources writes resource documents to a new folder.
func Resources(t *testing.T, documents ...string) string {
	return Files(t, map[string]string{"resources.yaml": strings.Join(documents, "")})
}

// OnEachBackend runs a test with statestore, pubsub and lockstore on each backend.
// It passes the flags that say so.
func OnEachBackend(t *testing.T, test func(t *testing.T, flags ...string)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t)
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		test(t, "--resources-path", Resources(t, OnRedis(testenv.Redis(t).Addr)))
	})
	t.Run("postgresql", func(t *testing.T) {
		t.Parallel()
		test(t, "--resources-path", Resources(t, OnPostgres(testenv.Postgres(t).URL())))
	})
}

// OnPostgres returns statestore, pubsub and lockstore on the PostgreSQL at a URL.
func OnPostgres(url string) string {
	return strings.Replace(Component("statestore", "state.postgresql", "connectionString", url), "version: v1", "version: v2", 1) +
		Component("pubsub", "pubsub.postgresql", "connectionString", url) +
		Component("lockstore", "lock.postgresql", "connectionString", url)
}

// OnRedis returns statestore, pubsub and lockstore on the Redis at an address.
func OnRedis(address string) string {
	return Component("statestore", "state.redis", "redisHost", address) +
		Component("pubsub", "pubsub.redis", "redisHost", address) +
		Component("lockstore", "lock.redis", "redisHost", address)
}

// ResiliencyFolder returns a resources folder with one Resiliency spec, and any further documents.
func ResiliencyFolder(t testing.TB, spec string, more ...string) string {
	document := "apiVersion: dapr.io/v1alpha1\nkind: Resiliency\nmetadata: {name: r}\nspec:" + strings.ReplaceAll(spec, "\n", "\n  ")
	return Files(t, map[string]string{"r.yaml": document, "more.yaml": strings.Join(more, "\n")})
}
