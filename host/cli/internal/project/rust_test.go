package project

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOnlyCratesCallForCargo(t *testing.T) {
	rust, _ := Named("rust")
	p, err := Create(filepath.Join(t.TempDir(), "app"), rust)
	if err != nil {
		t.Fatal(err)
	}
	read := func(manifest string) (bool, error) {
		if err := os.WriteFile(filepath.Join(p.Dir, "Cargo.toml"), []byte(manifest), 0o666); err != nil {
			t.Fatal(err)
		}
		return hasCrates(p.Dir)
	}
	const plain = "[dependencies]\nberth = { path = \"sdk\" }\n"
	for manifest, want := range map[string]bool{
		"":                         false,
		plain:                      false,
		plain + "# itoa = \"1\"\n": false,
		plain + "[dev-dependencies]\nitoa = \"1\"\n":                     false,
		plain + "itoa = \"1\"\n":                                         true,
		plain + "itoa.workspace = true\n":                                true,
		plain + "[dependencies.itoa]\nversion = \"1\"\n":                 true,
		plain + "[build-dependencies]\nitoa = \"1\"\n":                   true,
		plain + "[target.'cfg(unix)'.dependencies]\nitoa = \"1\"\n":      true,
		"[dependencies.berth]\npath = \"sdk\"\nfeatures = [\"serde\"]\n": true,
	} {
		for _, saved := range []string{manifest, "\ufeff" + strings.ReplaceAll(manifest, "\n", "\r\n")} {
			if got, err := read(saved); got != want || err != nil {
				t.Errorf("%q: got %v, %v", saved, got, err)
			}
		}
	}
	if _, err := read(plain + "itoa = one\n"); err == nil || !strings.Contains(err.Error(), "Cargo.toml") || !strings.Contains(err.Error(), "line 3") {
		t.Errorf("a malformed manifest gave %v", err)
	}
}
