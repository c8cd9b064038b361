package crypt

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	kitcrypto "github.com/dapr/kit/crypto"
	kit "github.com/dapr/kit/schemes/enc/v1"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/internal/crypt/enc"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func random(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

type fixture struct {
	Keyring
	t   testing.TB
	dir string
}

// newFixture generates keys, given as name=type.
func newFixture(t testing.TB, named ...string) fixture {
	dir := t.TempDir()
	f := fixture{Keyring{Store: must(keys.OpenFolder(components.Spec{Options: components.Options{"path": dir}}))}, t, dir}
	for _, entry := range named {
		name, keyType, _ := strings.Cut(entry, "=")
		f.put(name, must(Generate(keyType)))
	}
	return f
}

func (f fixture) put(name string, content []byte) {
	path := filepath.Join(f.dir, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
		f.t.Fatal(err)
	}
}

func (f fixture) encrypt(plaintext []byte, to Recipient, cipher string) []byte {
	f.t.Helper()
	var out bytes.Buffer
	if err := f.Encrypt(f.t.Context(), &out, iotest.HalfReader(bytes.NewReader(plaintext)), to, cipher); err != nil {
		f.t.Fatal(err)
	}
	return out.Bytes()
}

func (f fixture) decrypt(message []byte, keyName string) ([]byte, error) {
	var out bytes.Buffer
	err := f.Decrypt(f.t.Context(), &out, iotest.DataErrReader(bytes.NewReader(message)), keyName)
	return out.Bytes(), err
}

// daprOptions has Dapr's own code read the key file and wrap with it.
func (f fixture) daprOptions(name, algorithm, cipher string) (kit.EncryptOptions, kit.DecryptOptions) {
	key := must(kitcrypto.ParseKey(must(os.ReadFile(filepath.Join(f.dir, name))), ""))
	var iv []byte
	encrypt, decrypt := kitcrypto.Encrypt, kitcrypto.Decrypt
	if strings.Contains(algorithm, "CBC") {
		iv, encrypt, decrypt = make([]byte, 16), kitcrypto.EncryptSymmetric, kitcrypto.DecryptSymmetric
	}
	return kit.EncryptOptions{
			KeyName: name, Algorithm: kit.KeyAlgorithm(algorithm), Cipher: new(kit.Cipher(cipher)),
			WrapKeyFn: func(fileKey []byte, algorithm, _ string, _ []byte) ([]byte, []byte, error) {
				return encrypt(fileKey, algorithm, key, iv, nil)
			},
		}, kit.DecryptOptions{UnwrapKeyFn: func(wrapped []byte, algorithm, _ string, _, _ []byte) ([]byte, error) {
			return decrypt(wrapped, algorithm, key, iv, nil, nil)
		}}
}

const segment = enc.SegmentSize

func TestMessagesCrossToDaprAndBack(t *testing.T) {
	f := newFixture(t, "AES=aes-256", "RSA=rsa-2048", "A128CBC-NOPAD=aes-128", "A192CBC-NOPAD=aes-192", "A256CBC-NOPAD=aes-256")
	for _, algorithm := range []string{"AES", "RSA", "A128CBC-NOPAD", "A192CBC-NOPAD", "A256CBC-NOPAD"} {
		for _, cipher := range []string{"AES-GCM", "CHACHA20-POLY1305"} {
			sealing, opening := f.daprOptions(algorithm, algorithm, cipher)
			for _, size := range []int{0, 1, segment - 1, segment, segment + 1, 2*segment - 1, 2 * segment, 2*segment + 1} {
				plaintext := random(size)
				ours := f.encrypt(plaintext, Recipient{Key: algorithm, Algorithm: algorithm}, cipher)
				theirs := must(io.ReadAll(must(kit.Encrypt(bytes.NewReader(plaintext), sealing))))
				if !bytes.Equal(must(io.ReadAll(must(kit.Decrypt(bytes.NewReader(ours), opening)))), plaintext) ||
					!bytes.Equal(must(f.decrypt(theirs, "")), plaintext) || len(ours) != len(theirs) {
					t.Errorf("%s, %s, %d bytes: the two disagree", algorithm, cipher, size)
				}
			}
		}
	}
}

func split(message []byte) (header, body []byte) {
	body = bytes.SplitN(message, []byte("\n"), 4)[3]
	return message[:len(message)-len(body)], body
}

func TestDamageIsAnErrorAndReleasesOnlyTrueBytes(t *testing.T) {
	f := newFixture(t, "k=aes-256")
	plaintext := random(3 * segment)
	message := f.encrypt(plaintext, Recipient{Key: "k", Algorithm: AutoWrap}, "")
	header, body := split(message)
	parts := slices.Collect(slices.Chunk(body, segment+16))
	cases := map[string][]byte{
		"segments swapped":  slices.Concat(header, parts[1], parts[0], parts[2]),
		"segment dropped":   slices.Concat(header, parts[0], parts[2]),
		"segment repeated":  slices.Concat(message, parts[2]),
		"byte added":        slices.Concat(message, []byte{0}),
		"cut at a boundary": slices.Concat(header, parts[0], parts[1]),
		"cut by a byte":     message[:len(message)-1],
	}
	for at := range len(header) + 20 {
		cases[fmt.Sprint("cut at ", at)] = message[:at]
		flipped := slices.Clone(message)
		flipped[at] ^= 1
		cases[fmt.Sprint("flipped at ", at)] = flipped
	}
	for name, damaged := range cases {
		if got, err := f.decrypt(damaged, ""); err == nil || !bytes.HasPrefix(plaintext, got) || len(got) == len(plaintext) {
			t.Errorf("%s: %d bytes, %v", name, len(got), err)
		}
		if f.Rewrap(t.Context(), io.Discard, bytes.NewReader(damaged), "", Recipient{Algorithm: AutoWrap}) == nil {
			t.Errorf("%s: it was rewrapped", name)
		}
	}
}

func TestABrokenUploadIsNotSealedAsComplete(t *testing.T) {
	f := newFixture(t, "k=aes-256")
	src := io.MultiReader(bytes.NewReader(random(segment+5)), iotest.ErrReader(io.ErrUnexpectedEOF))
	var out bytes.Buffer
	err := f.Encrypt(t.Context(), &out, src, Recipient{Key: "k", Algorithm: "AES"}, "")
	if _, opening := f.decrypt(out.Bytes(), ""); !errors.Is(err, io.ErrUnexpectedEOF) || opening == nil {
		t.Errorf("encrypting: %v; decrypting: %v", err, opening)
	}
}

func TestKeyNamesRotationAndRewrap(t *testing.T) {
	f := newFixture(t, "k/1=aes-256", "other=rsa-2048")
	plaintext := random(segment + 1)
	nameIn := func(message []byte) string { return must(enc.Open(bytes.NewReader(message))).Key().Name }
	named := f.encrypt(plaintext, Recipient{Key: "k", Algorithm: "aes"}, "")
	omitted := f.encrypt(plaintext, Recipient{Key: "k", Algorithm: "aes", OmitKeyName: true}, "")
	f.put("public", must(f.Subtle(t.Context(), Request{Operation: GetKey, Key: "other"})).Data)
	redirected := f.encrypt(plaintext, Recipient{Key: "public", Algorithm: "rsa", DecryptionKey: "other"}, "")
	if got := []string{nameIn(named), nameIn(omitted), nameIn(redirected)}; !slices.Equal(got, []string{"k/1", "", "other"}) {
		t.Errorf("the headers name %q", got)
	}

	f.put("k/2", must(Generate("aes-256")))
	for _, got := range [][]byte{must(f.decrypt(named, "")), must(f.decrypt(omitted, "k")), must(f.decrypt(redirected, ""))} {
		if !bytes.Equal(got, plaintext) {
			t.Error("wrong plaintext")
		}
	}
	if _, err := f.decrypt(omitted, ""); err == nil || !strings.Contains(err.Error(), "does not name its key") {
		t.Errorf("with no name: %v", err)
	}
	if _, err := f.decrypt(named, "k/2"); !errors.Is(err, enc.ErrWrongKey) {
		t.Errorf("with the wrong key: %v", err)
	}

	for to, want := range map[string]string{"": "k/2", "other": "other"} {
		var out bytes.Buffer
		err := f.Rewrap(t.Context(), &out, bytes.NewReader(named), "", Recipient{Key: to, Algorithm: AutoWrap})
		_, before := split(named)
		_, after := split(out.Bytes())
		if err != nil || nameIn(out.Bytes()) != want || !bytes.Equal(before, after) || !bytes.Equal(must(f.decrypt(out.Bytes(), "")), plaintext) {
			t.Errorf("rewrapping for %q: %v", to, err)
		}
	}
}

func TestGetKeyGivesOnlyThePublicPart(t *testing.T) {
	f := newFixture(t, "rsa=rsa-2048", "ec/3=p-384", "ed=ed25519")
	for name, fullName := range map[string]string{"rsa": "rsa", "ec": "ec/3", "ed": "ed"} {
		want := must(must(f.Store.Key(t.Context(), fullName)).PublicKey())
		for _, format := range []string{"PEM", "JSON"} {
			result := must(f.Subtle(t.Context(), Request{Operation: GetKey, Key: name, Format: format}))
			got := must(jwk.ParseKey(result.Data, jwk.WithPEM(format == "PEM")))
			if must(jwk.IsPrivateKey(got)) || !jwk.Equal(got, want) || result.Key != fullName {
				t.Errorf("%s as %s: %s", name, format, result.Data)
			}
		}
	}
}

func TestSubtleRefusals(t *testing.T) {
	f := newFixture(t, "aes=aes-128")
	for name, limit := range map[string]string{"ops": `"key_ops":["unwrapKey"]`, "use": `"use":"sig"`, "alg": `"alg":"A128GCM"`} {
		f.put(name, []byte(`{"kty":"oct","k":"AAAAAAAAAAAAAAAAAAAAAA",`+limit+`}`))
	}
	for name, want := range map[string]string{
		"ops": "do not include wrapKey", "use": `has the use "sig"`, "alg": "for A128GCM only", "absent": "key not found",
		"": "no key is named", "a/../aes": "not a valid key name", "/aes": "not a valid key name", `a\b`: "not a valid key name",
	} {
		if _, err := f.Subtle(t.Context(), Request{Operation: WrapKey, Key: name, Algorithm: "A128KW", Data: random(16)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", name, err, want)
		}
	}
	if result, err := f.Subtle(t.Context(), Request{Operation: GetKey, Key: "aes", Format: "JSON"}); err == nil || result.Data != nil {
		t.Error("a symmetric key was given out")
	}
}

// FuzzDecrypt starts from a true message, and nothing else may decrypt to other bytes.
func FuzzDecrypt(f *testing.F) {
	fix := newFixture(f)
	fix.put("k", bytes.Repeat([]byte{0xfe}, 32))
	f.Add(fix.encrypt([]byte("plaintext"), Recipient{Key: "k", Algorithm: "AES"}, ""))
	f.Fuzz(func(t *testing.T, message []byte) {
		var out bytes.Buffer
		err := fix.Decrypt(t.Context(), &out, bytes.NewReader(message), "")
		if (err == nil) != (out.String() == "plaintext") || (err != nil && out.Len() > 0) {
			t.Fatalf("%q gave %q, %v", message, out.Bytes(), err)
		}
	})
}
