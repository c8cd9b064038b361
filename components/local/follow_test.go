package local

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/berth/berth/components"
)

func TestFileSecretsFollowEditsAndKeepTheLastGoodOnes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secrets.json")
	if err := os.WriteFile(path, []byte(`{"a":"1"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	store, err := FileSecrets(components.Spec{Options: components.Options{"secretsFile": path}})
	if err != nil {
		t.Fatal(err)
	}
	for _, content := range []string{`{"a":"22"}`, `{"a":`, ``} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if secret, err := store.Secret(t.Context(), "a"); err != nil || secret["a"] != "22" {
			t.Errorf("after writing %q: %v, %v", content, secret, err)
		}
	}
}
