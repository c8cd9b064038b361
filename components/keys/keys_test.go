package keys

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t *testing.T, path, content string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
		t.Fatal(err)
	}
}

func keyBytes(fill byte) []byte { return bytes.Repeat([]byte{fill}, 32) }

func setOf(kids ...string) string {
	var members []string
	for i, kid := range kids {
		members = append(members, fmt.Sprintf(`{"kty":"oct","kid":%q,"k":%q}`, kid, base64.RawURLEncoding.EncodeToString(keyBytes(byte(i)))))
	}
	return `{"keys":[` + strings.Join(members, ",") + `]}`
}

func versionsAre(store Store, name string, want ...string) bool {
	got, _ := store.Versions(context.Background(), name)
	return slices.Equal(got, want)
}

func TestKeyFilesAsPeopleSaveThem(t *testing.T) {
	utf16 := func(text string) string {
		return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
	}
	forms := func(text string) []string {
		windows := strings.ReplaceAll(text+"\n", "\n", "\r\n")
		return []string{text, text + "\n", "\ufeff" + windows, utf16(windows)}
	}
	for _, secret := range [][]byte{keyBytes(0xfb), []byte("{" + strings.Repeat("\n", 30) + "}"), append([]byte{1, 0}, keyBytes(9)[2:]...)} {
		for _, content := range slices.Concat([]string{string(secret)}, forms(hex.EncodeToString(secret)),
			forms(base64.StdEncoding.EncodeToString(secret)), forms(base64.RawURLEncoding.EncodeToString(secret)),
			forms(`{"kty":"oct","k":"`+base64.RawURLEncoding.EncodeToString(secret)+`"}`)) {
			var got []byte
			if key, err := parse([]byte(content)); err != nil || key.Raw(&got) != nil || !bytes.Equal(got, secret) {
				t.Errorf("%q: got %x, %v", content, got, err)
			}
		}
	}
	const typed = "this is a raw key of 32 bytes!!!"
	for _, content := range forms(typed) {
		var got []byte
		if key, err := parse([]byte(content)); err != nil || key.Raw(&got) != nil || string(got) != typed {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	for _, content := range slices.Concat(forms(encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private)))),
		forms(encode("EC PARAMETERS", []byte{6})+encode("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(private))))) {
		var got ecdsa.PrivateKey
		if key, err := parse([]byte(content)); err != nil || key.Raw(&got) != nil || !got.Equal(private) {
			t.Errorf("%q: %v", content, err)
		}
	}
	for content, want := range map[string]string{
		"\n":                "empty",
		`{"kty":"hunter2"}`: "not a valid one",
		"// note\n" + `{"kty":"oct","k":"hunter2"}`: "not a valid one",
		"-----BEGIN PRIVATE KEY-----\nhunter2":      "cut short",
		encode("ENCRYPTED PRIVATE KEY", []byte{1}):  "passphrase",
		encode("PRIVATE KEY", []byte{1}):            "no usable key",
	} {
		if _, err := parse([]byte(content)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

func TestFolder(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"outside", "keys/plain", "keys/k/9", "keys/k/v10.key", "keys/k/11~", "keys/k/notes", "keys/group/a"} {
		write(t, filepath.Join(dir, name), string(keyBytes(1)))
	}
	if err := os.Symlink("../outside", filepath.Join(dir, "keys/link")); err != nil {
		t.Fatal(err)
	}
	store := must(OpenFolder(components.Spec{Dir: dir, Options: components.Options{"path": "keys"}}))
	if !versionsAre(store, "plain", "plain") || !versionsAre(store, "k", "k/v10.key", "k/9") || !versionsAre(store, "k/9", "k/9") {
		t.Error("wrong versions")
	}
	for _, name := range []string{"absent", "plain/1", "group"} {
		if _, err := store.Versions(t.Context(), name); !errors.Is(err, ErrNoKey) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, name := range []string{"../outside", "link", "k/../../outside", filepath.Join(dir, "outside")} {
		if _, err := store.Key(t.Context(), name); err == nil {
			t.Errorf("%s left the folder", name)
		}
	}
	// Files this old are remembered.
	for _, name := range []string{"keys/plain", "keys/k"} {
		if err := os.Chtimes(filepath.Join(dir, name), time.Time{}, time.Now().Add(-time.Hour)); err != nil {
			t.Fatal(err)
		}
	}
	must(store.Key(t.Context(), "plain"))
	must(store.Versions(t.Context(), "k"))
	write(t, filepath.Join(dir, "keys/k/12"), string(keyBytes(2)))
	if !versionsAre(store, "k", "k/12", "k/v10.key", "k/9") {
		t.Error("a new version was not seen")
	}
	write(t, filepath.Join(dir, "keys/plain"), string(keyBytes(2)))
	var got []byte
	if must(store.Key(t.Context(), "plain")).Raw(&got) != nil || !bytes.Equal(got, keyBytes(2)) {
		t.Error("a replaced key was not read again")
	}
}

func openJWKS(t *testing.T, source string) (Store, error) {
	store, err := OpenJWKS(t.Context(), components.Spec{Options: components.Options{"jwks": source, "minRefreshInterval": "1s"}})
	if err == nil {
		t.Cleanup(func() { store.Close() })
	}
	return store, err
}

func TestInlineKeySet(t *testing.T) {
	set := setOf("k", "k/2", "k/10", "k/other")
	for _, source := range []string{set, base64.StdEncoding.EncodeToString([]byte(set))} {
		store := must(openJWKS(t, source))
		if !versionsAre(store, "k", "k/10", "k/2", "k") || must(store.Key(t.Context(), "k/2")).KeyID() != "k/2" {
			t.Errorf("%s: wrong keys", source)
		}
	}
	for source, want := range map[string]string{"": "is required", setOf("a", "a"): "two keys", setOf(""): "no kid", `{"hunter2`: "not a valid", `"keys":hunter2`: "nor a file"} {
		if _, err := openJWKS(t, source); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
}

func TestKeySetFileRotatesAndSurvivesABadEdit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "jwks.json")
	write(t, path, setOf("k/1"))
	synctest.Test(t, func(t *testing.T) {
		store := must(openJWKS(t, path))
		for _, content := range []string{setOf("k/1", "k/2"), "{"} {
			write(t, path, content)
			time.Sleep(time.Second)
			if !versionsAre(store, "k", "k/2", "k/1") {
				t.Errorf("wrong keys after writing %s", content)
			}
		}
	})
}

func TestKeySetURLIsRefreshedThroughAnOutage(t *testing.T) {
	var requests atomic.Int32
	var store Store
	kept := make(chan bool, 1)
	opened := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		switch requests.Add(1) {
		case 1:
			fmt.Fprint(w, setOf("k/1"))
		case 2:
			w.WriteHeader(http.StatusBadGateway)
		case 3:
			<-opened
			kept <- versionsAre(store, "k", "k/1")
			fallthrough
		default:
			fmt.Fprint(w, setOf("k/1", "k/2"))
		}
	}))
	t.Cleanup(server.Close)
	store = must(openJWKS(t, server.URL))
	close(opened)
	testenv.Eventually(t, "the new version is there", func() bool { return versionsAre(store, "k", "k/2", "k/1") })
	if !<-kept {
		t.Error("the outage lost the keys")
	}
}

func TestSecrets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		short := hex.EncodeToString(keyBytes(1)[:16])
		all := map[string]components.Secret{"plain": {"plain": short}, "multi": {"1": short, "2": short}, "flat:1": {"flat:1": short}}
		store := FromSecrets(func(context.Context) (map[string]components.Secret, error) { return all, nil })
		var got []byte
		if must(store.Key(t.Context(), "plain")).Raw(&got) != nil || len(got) != 16 || !versionsAre(store, "multi", "multi/2", "multi/1") {
			t.Errorf("got %x", got)
		}
		all["new"] = components.Secret{"new": short}
		if !versionsAre(store, "new", "new") {
			t.Error("a new key is not usable at once")
		}
		all["flat/2"] = components.Secret{"flat/2": short}
		time.Sleep(secretsFresh)
		if !versionsAre(store, "flat", "flat/2", "flat/1") {
			t.Error("a new version was not seen")
		}
	})
}
