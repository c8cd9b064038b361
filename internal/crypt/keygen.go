package crypt

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/berth/berth/internal/crypt/alg"
)

var generators = map[string]func() ([]byte, error){
	"aes-128": symmetric(16), "aes-192": symmetric(24), "aes-256": symmetric(32), "aes-384": symmetric(48), "aes-512": symmetric(64),
	"rsa-2048": func() ([]byte, error) { return pkcs8(rsa.GenerateKey(rand.Reader, 2048)) },
	"rsa-3072": func() ([]byte, error) { return pkcs8(rsa.GenerateKey(rand.Reader, 3072)) },
	"rsa-4096": func() ([]byte, error) { return pkcs8(rsa.GenerateKey(rand.Reader, 4096)) },
	"p-256":    func() ([]byte, error) { return pkcs8(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) },
	"p-384":    func() ([]byte, error) { return pkcs8(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)) },
	"p-521":    func() ([]byte, error) { return pkcs8(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)) },
	"ed25519": func() ([]byte, error) {
		_, private, err := ed25519.GenerateKey(rand.Reader)
		return pkcs8(private, err)
	},
}

// KeyTypes lists what [Generate] can make. The 384- and 512-bit ones are for AES-CBC-HMAC.
func KeyTypes() []string { return slices.Sorted(maps.Keys(generators)) }

// Generate returns a new key as a file that Dapr reads too: base64 or PKCS #8 PEM.
func Generate(keyType string) ([]byte, error) {
	generate, ok := generators[strings.ToLower(keyType)]
	if !ok {
		return nil, fmt.Errorf("%q is no key type; there are %s", keyType, strings.Join(KeyTypes(), ", "))
	}
	return generate()
}

func symmetric(size int) func() ([]byte, error) {
	return func() ([]byte, error) {
		key := make([]byte, size)
		rand.Read(key)
		return append(base64.StdEncoding.AppendEncode(nil, key), '\n'), nil
	}
}

func pkcs8(key alg.Key, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
}
