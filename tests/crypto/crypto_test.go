package crypto

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const (
	vaultGuest  = "tests/guests/vault"
	encryptPath = "/v1.0-alpha1/crypto/keys/encrypt"
	decryptPath = "/v1.0-alpha1/crypto/keys/decrypt"
)

func withKey(name string, more ...string) []string {
	return append(more, "dapr-key-name", name, "dapr-key-wrap-algorithm", "AES")
}

func randomStream(size int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }

func randomText(size int64) string {
	data, _ := io.ReadAll(randomStream(size))
	return string(data)
}

func TestMessagesSurviveAKeyRotation(t *testing.T) {
	t.Parallel()
	h, folder := harness.ServeKeys(t, "allowedKeys", "k, tenant-*", "auditLog", "true")
	old := h.Do("PUT", encryptPath, "private text", withKey("k")...).Want(200, "dapr.io/enc/v1\n", `"k":"k/1"`).Body
	for _, name := range []string{"k", "tenant-a", "kk"} {
		h.CLI("crypto", "keygen", name, "--keys", folder)
	}
	h.Do("PUT", encryptPath, "", withKey("k", "dapr-data-encryption-cipher", "chacha20-poly1305")...).Want(200, `"k":"k/2"`, `"cph":2`)
	h.Do("PUT", decryptPath, old).WantBody("private text")
	h.Do("PUT", decryptPath, old, "dapr-key-name", "tenant-a").Want(500, "ERR_CRYPTO", "not the message's")

	unnamed := h.Do("PUT", encryptPath, "text", withKey("tenant-a", "dapr-omit-decryption-key-name", "true")...).Want(200).Body
	h.Do("PUT", decryptPath, unnamed).Want(500, "does not name its key")
	h.Do("PUT", decryptPath, unnamed, "dapr-key-name", "tenant-a").WantBody("text")
	redirected := h.Do("PUT", encryptPath, "text", withKey("k", "dapr-decryption-key-name", "kk")...).Want(200).Body
	h.Do("PUT", decryptPath, redirected).Want(403, "allowedKeys")

	h.Do("PUT", encryptPath, "", withKey("kk")...).Want(403, "allowedKeys")
	h.Do("PUT", encryptPath, "", withKey("k/../kk")...).Want(500, "not a valid key name")
	h.Do("PUT", encryptPath, "", "dapr-key-name", "k").Want(400, "ERR_BAD_REQUEST", "dapr-key-wrap-algorithm")
	h.Do("PUT", "/v1.0-alpha1/crypto/other/encrypt", "", withKey("k")...).Want(400, "ERR_CRYPTO_PROVIDER_NOT_FOUND")
	h.AwaitOutput("operation=decrypt keys=k/1 outcome=ok")
	h.AwaitOutput("operation=encrypt keys=kk outcome=ERR_PERMISSION_DENIED")
	if strings.Contains(h.Output(), "private text") {
		t.Error("the plaintext was logged")
	}
}

func TestDamagedMessagesNeverLookLikeSuccess(t *testing.T) {
	t.Parallel()
	h, _ := harness.ServeKeys(t)
	plaintext := randomText(9 << 20)
	message := h.Do("PUT", encryptPath, plaintext, withKey("k")...).Want(200).Body
	h.Do("PUT", decryptPath, message).WantBody(plaintext)
	h.Do("PUT", decryptPath, message[:1<<20]).Want(500, "ERR_CRYPTO", "cut short")
	h.Do("PUT", decryptPath, message[:100_000]+"x"+message[100_000:]).Want(500, "altered")
	// Status 0 is the client's own error.
	h.Do("PUT", decryptPath, message[:len(message)-(64<<10+16)]).Want(0)
}

// streamThrough encrypts and decrypts at once, and returns how far the host's peak memory rose.
func streamThrough(t testing.TB, size int64) (rise int) {
	h, _ := harness.ServeKeys(t)
	peak := func() int {
		held, known := h.Memory("VmHWM")
		if !known {
			t.Skip("measuring memory needs /proc")
		}
		return held
	}
	before, stream := peak(), randomStream(size)
	for _, path := range []string{encryptPath, decryptPath} {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodPut, h.URL+path, stream)
		request.Header = http.Header{"Dapr-Key-Name": {"k"}, "Dapr-Key-Wrap-Algorithm": {"AES"}}
		response, err := harness.Client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		stream = response.Body
	}
	want, got := crc32.NewIEEE(), crc32.NewIEEE()
	_, _ = io.Copy(want, randomStream(size))
	if n, err := io.Copy(got, stream); err != nil || got.Sum32() != want.Sum32() {
		t.Fatalf("%d of %d bytes came back: %v", n, size, err)
	}
	return peak() - before
}

func TestStreamsPassTheBodyLimitInBoundedMemory(t *testing.T) {
	t.Parallel()
	if rise := streamThrough(t, 256<<20); rise > 128<<20 {
		t.Errorf("memory rose by %d MiB", rise>>20)
	}
}

func TestSubtleRoutes(t *testing.T) {
	t.Parallel()
	h, folder := harness.ServeKeys(t)
	h.CLI("crypto", "keygen", "signer", "--type", "ed25519", "--keys", folder)
	call := func(operation, fields string) harness.Reply {
		return h.Post("/v1.0-alpha1/subtlecrypto/keys/"+operation, "{"+fields+"}")
	}
	field := func(reply harness.Reply, name string) string {
		return harness.Decode[map[string]string](t, reply.Want(200).Body)[name]
	}

	const gcm = `"key_name":"k","algorithm":"A256GCM","nonce":"AAAAAAAAAAAAAA-_","associatedData":"YQ=="`
	sealed := h.Post("/v1.0/subtlecrypto/encrypt", `{"component":"keys",`+gcm+`,"plaintext":"aGk="}`).Want(200, `"keyName":"k/1"`)
	opening := fmt.Sprintf(`%s,"ciphertext":%q,"tag":%q`, gcm, field(sealed, "ciphertext"), field(sealed, "tag"))
	call("decrypt", opening).Want(200, `"plaintext":"aGk="`)
	call("decrypt", opening+`,"associatedData":"Yg=="`).Want(500, "ERR_CRYPTO", "decryption failed")

	const kw, inner = `"keyName":"k","algorithm":"A256KW"`, `"plaintextKey":"YWFhYWFhYWFhYWFhYWFhYQ=="`
	call("unwrapkey", fmt.Sprintf(`%s,"wrappedKey":%q`, kw, field(call("wrapkey", kw+","+inner), "wrappedKey"))).Want(200, inner)

	const ed = `"keyName":"signer","algorithm":"EdDSA"`
	signature := field(call("sign", ed+`,"digest":"aGk="`), "signature")
	raw, _ := base64.StdEncoding.DecodeString(signature)
	harness.VerifyEd25519(t, field(call("getkey", `"name":"signer"`), "publicKey"), "hi", raw)
	call("verify", ed+`,"digest":"aGk=","signature":"`+signature+`"`).Want(200, `"valid":true`)
	call("verify", ed+`,"digest":"aG8=","signature":"`+signature+`"`).Want(200, `"valid":false`)
	call("getkey", `"name":"signer","format":1`).Want(200, `\"kid\":\"signer/1\"`)

	call("getkey", `"name":"k"`).Want(500, "ERR_CRYPTO_KEY", "symmetric")
	call("encrypt", `"keyName":"k","algorithm":"RSA1_5"`).Want(500, "RSA1_5 is refused")
	call("encrypt", kw+`,"plaintext":"not base64!"`).Want(400, "plaintext must be base64")
	call("encrypt", kw+`,`).Want(400, "ERR_MALFORMED_REQUEST")
}

func TestKeysFromSecretsAndKeySets(t *testing.T) {
	t.Parallel()
	first, second := strings.Repeat("ab", 32), strings.Repeat("cd", 32)
	dir := harness.Files(t, map[string]string{"secrets.json": `{"master":{"1":"` + first + `"}}`})
	secretsFile := filepath.Join(dir, "secrets.json")
	harness.WriteFile(t, filepath.Join(dir, "all.yaml"),
		harness.Component("keys", "crypto.builtin", "secretStore", "secrets", "encryptionKeyName", "master", "cipher", "AES256")+
			harness.Component("secrets", "secretstores.local.file", "secretsFile", secretsFile)+
			harness.Component("set", "crypto.dapr.jwks", "jwks",
				`{"keys":[{"kty":"oct","kid":"master/1","k":"`+base64.RawURLEncoding.EncodeToString(bytes.Repeat([]byte{0xab}, 32))+`"}]}`))
	h := harness.Serve(t, "--resources-path", dir)

	message := h.Do("POST", "/v1.0/crypto/keys/encrypt", "text").Want(200, "master/1").Body
	h.Do("PUT", "/v1.0-alpha1/crypto/set/decrypt", message).WantBody("text")
	harness.WriteFile(t, secretsFile, `{"master":{"1":"`+first+`","2":"`+second+`"}}`)
	testenv.Eventually(t, "the new version is used", func() bool { return strings.Contains(h.Do("PUT", encryptPath, "").Body, "master/2") })
	h.Do("PUT", decryptPath, message).WantBody("text")
}

func TestGuestsUseOnlyGrantedKeys(t *testing.T) {
	t.Parallel()
	h, folder := harness.ServeKeys(t)
	h.CLI("crypto", "keygen", "signer", "--type", "ed25519", "--keys", folder)
	h.CLI("crypto", "keygen", "k2", "--keys", folder)
	h.Deploy(vaultGuest, "--allow-key", "keys/k,keys/sign*,elsewhere/*")
	call := func(route, key, body string) harness.Reply {
		return h.Invoke("vault", route+"?component=keys&key="+key, body)
	}
	plaintext := randomText(200_000)
	h.Do("PUT", decryptPath, call("encrypt", "k", plaintext).Want(200).Body).WantBody(plaintext)
	call("decrypt", "", h.Do("PUT", encryptPath, plaintext, withKey("k")...).Body).WantBody(plaintext)
	call("seal", "k", "text").WantBody("k/1")
	call("wrap", "k/1", "text").WantBody("k/1")
	harness.VerifyEd25519(t, call("public", "signer", "").Body, "text", []byte(call("sign", "signer", "text").Want(200).Body))

	for _, route := range []string{"encrypt", "seal", "sign", "public"} {
		call(route, "k2", "text").Want(400, "code 4", "--allow-key keys/k2")
	}
	call("decrypt", "", h.Do("PUT", encryptPath, "text", withKey("k2")...).Body).Want(400, "code 4")
	call("encrypt", "k/../k2", "text").Want(400, "not a valid key name")
}

func TestCryptoCommands(t *testing.T) {
	t.Parallel()
	h, folder := harness.ServeKeys(t)
	h.CLI("crypto", "keygen", "rsa", "--type", "rsa-2048", "--keys", folder)
	plaintext := randomText(5 << 20)
	read := func(path string) string {
		content, _ := os.ReadFile(path)
		return string(content)
	}
	for _, where := range [][]string{{"--keys", folder}, {"--component", "keys"}} {
		dir := harness.Files(t, map[string]string{"file": plaintext})
		file, out := filepath.Join(dir, "file"), filepath.Join(dir, "out")
		run := func(args ...string) []string { return slices.Concat([]string{"crypto"}, args, where) }
		h.CLI(run("encrypt", file, "--key", "k", "-o", file)...)
		before := read(file)
		h.CLI(run("rewrap", file, "--key", "rsa", "-o", file)...)
		after := read(file)
		if !strings.Contains(after[:100], `"k":"rsa/1"`) || !strings.HasSuffix(after, before[1000:]) {
			t.Errorf("%s: rewrapping gave %.100q", where, after)
		}

		harness.WriteFile(t, file, after[:len(after)-1])
		_, err := h.TryCLI(run("decrypt", file, "-o", out)...)
		if left, _ := os.ReadDir(dir); err == nil || len(left) != 1 {
			t.Errorf("%s: a cut file gave %v and left %v", where, err, left)
		}
		harness.WriteFile(t, file, after)
		if h.CLI(run("decrypt", file, "-o", out)...); read(out) != plaintext {
			t.Errorf("%s: the file did not come back", where)
		}
	}

	piped := exec.Command(harness.Berth(t), "crypto", "encrypt", "-", "--key", "k", "--keys", folder)
	piped.Stdin = strings.NewReader("text")
	message, _ := piped.Output()
	h.Do("PUT", decryptPath, string(message)).WantBody("text")
}

// BenchmarkCryptoStreamMemory sends 2 GB through encrypt and decrypt on one host, both at once.
func BenchmarkCryptoStreamMemory(b *testing.B) {
	rise := 0
	for b.Loop() {
		rise = max(rise, streamThrough(b, 2e9))
	}
	b.ReportMetric(float64(rise)/1e6, "MB-peak-rise")
}

// BenchmarkCryptoInAGuest compares AES-256-GCM compiled into a guest with the host call.
func BenchmarkCryptoInAGuest(b *testing.B) {
	h, _ := harness.ServeKeys(b)
	h.Deploy(vaultGuest, "--allow-key", "keys/k")
	h.Invoke("vault", "repeat/guest/1/1", "").Want(200) // starts an instance
	for _, size := range []int{1 << 10, 64 << 10} {
		for _, where := range []string{"guest", "host"} {
			b.Run(fmt.Sprintf("%dKiB/%s", size>>10, where), func(b *testing.B) {
				const perCall = 1 << 20
				b.SetBytes(perCall)
				for b.Loop() {
					if reply := h.Invoke("vault", fmt.Sprintf("repeat/%s/%d/%d?component=keys&key=k", where, size, perCall/size), ""); reply.Status != 200 {
						b.Fatal(reply.Body)
					}
				}
			})
		}
	}
}
