package harness

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"reflect"
	"regexp"
	"testing"
)

// VerifyEd25519 checks a signature with Go's own library.
func VerifyEd25519(t *testing.T, publicPEM, message string, signature []byte) {
	t.Helper()
	block, _ := pem.Decode([]byte(publicPEM))
	if block == nil {
		t.Fatalf("not PEM: %s", publicPEM)
	}
	public, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil || !ed25519.Verify(public.(ed25519.PublicKey), []byte(message), signature) {
		t.Errorf("the signature does not verify: %v", err)
	}
}

// Must fails the test on an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantEqual fails the test unless the two are deeply equal.
func WantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// Matches reports whether a text has a match of the pattern.
func Matches(pattern, text string) bool { return regexp.MustCompile(pattern).MatchString(text) }
