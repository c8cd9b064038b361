package sandbox

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func runCached(t *testing.T, options Options) {
	t.Helper()
	if count := uint32(mustCall(t, load(t, New(options), tiny(Limits{}, nil)), "count")); count != 1 {
		t.Fatalf("count %d", count)
	}
}

func TestCacheIsReusedAndRebuilt(t *testing.T) {
	options := Options{CacheDir: filepath.Join(t.TempDir(), "cache")}
	runCached(t, options)
	files, _ := filepath.Glob(filepath.Join(options.CacheDir, "*", "wazero-*", "*"))
	if len(files) != 1 {
		t.Fatalf("the cache holds %v", files)
	}
	intact, _ := os.ReadFile(files[0])

	written := time.Unix(1e9, 0)
	if err := os.Chtimes(files[0], written, written); err != nil {
		t.Fatal(err)
	}
	runCached(t, options)
	if info, err := os.Stat(files[0]); err != nil || !info.ModTime().Equal(written) {
		t.Errorf("the module was compiled again (%v)", err)
	}

	offsets := bytes.Clone(intact)
	copy(offsets[24:], bytes.Repeat([]byte{0x7f}, 48)) // which wazero's own checksum leaves out
	for _, damaged := range [][]byte{nil, intact[:len(intact)/2], offsets} {
		if err := os.WriteFile(files[0], damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		runCached(t, options)
		if rebuilt, _ := os.ReadFile(files[0]); len(rebuilt) != len(intact) || bytes.Equal(rebuilt, damaged) {
			t.Error("the entry was not rebuilt")
		}
	}
}

// Code from an earlier release, which was metered differently, must not run.
func TestCacheEntriesAreNamedByTheMeteredCode(t *testing.T) {
	options := Options{CacheDir: t.TempDir()}
	runCached(t, options)
	wasm, _ := tiny(Limits{}, nil).Wasm()
	metered, _, _ := rewrite(wasm)
	if _, err := os.Stat(filepath.Join(options.CacheDir, fmt.Sprintf("%x", sha256.Sum256(metered)), sealName)); err != nil {
		t.Error(err)
	}
}

func TestUnusableCacheOnlyWarns(t *testing.T) {
	notAFolder := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(notAFolder, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	runCached(t, Options{CacheDir: notAFolder, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	if !strings.Contains(log.String(), "cannot be cached") {
		t.Errorf("logged %q", log.String())
	}
}

func TestCacheDropsWhatWasUsedLongestAgo(t *testing.T) {
	cache := &diskCache{dir: t.TempDir(), limit: 2500}
	clock := time.Unix(1e9, 0)
	use := func(module string) (cached bool) {
		var entry string
		err := cache.use([]byte(module), func(dir string) error {
			entry, cached = dir, folderSize(dir) > 0
			_ = os.Mkdir(dir, 0o700)
			return os.WriteFile(filepath.Join(dir, "code"), make([]byte, 1000), 0o600)
		})
		if err != nil {
			t.Fatal(err)
		}
		if clock = clock.Add(time.Hour); !cached { // file times are too coarse to order these
			_ = os.Chtimes(filepath.Join(entry, sealName), clock, clock)
		}
		return cached
	}
	for i, step := range []struct {
		module string
		cached bool
	}{{"a", false}, {"b", false}, {"a", true}, {"c", false}, {"a", true}, {"b", false}} {
		if cached := use(step.module); cached != step.cached {
			t.Errorf("step %d: %s cached: %t", i, step.module, cached)
		}
	}
}
