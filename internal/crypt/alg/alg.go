// Package alg runs the algorithms of Dapr's subtle API, by their JOSE names.
//
// Each refusal names the algorithm and what it needs. A failed decryption says
// no more than [ErrDecrypt], whatever the cause.
package alg

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const minRSABits = 2048

// ErrDecrypt means that the key is wrong or the message was altered.
var ErrDecrypt = errors.New("decryption failed: wrong key, or altered data")

// Key is one of []byte; an RSA or ECDSA key, by pointer; an Ed25519 key.
type Key = any

// Params go with a message. Those that an algorithm has no use for must be empty.
type Params struct {
	Nonce          []byte
	AssociatedData []byte // the label, for RSA-OAEP
	Tag            []byte // for decryption
}

// Encrypt returns a ciphertext and, from an authenticated algorithm, its tag.
func Encrypt(algorithm string, key Key, plaintext []byte, p Params) (ciphertext, tag []byte, err error) {
	c, err := findCipher(algorithm, p)
	if err != nil {
		return nil, nil, err
	}
	sealed, err := c.seal(key, plaintext, p)
	if err != nil {
		return nil, nil, fmt.Errorf("%s %w", algorithm, err)
	}
	split := len(sealed) - c.tagSize
	return sealed[:split:split], sealed[split:], nil
}

// Decrypt is the reverse of [Encrypt].
func Decrypt(algorithm string, key Key, ciphertext []byte, p Params) ([]byte, error) {
	c, err := findCipher(algorithm, p)
	if err != nil {
		return nil, err
	}
	if err := checkSize(algorithm, "tag", p.Tag, c.tagSize); err != nil {
		return nil, err
	}
	plaintext, err := c.open(key, slices.Concat(ciphertext, p.Tag), p)
	if err != nil && !errors.Is(err, ErrDecrypt) {
		return nil, fmt.Errorf("%s %w", algorithm, err)
	}
	return plaintext, err
}

// cipherSpec is one encryption algorithm. Its sealed form ends in the tag, and
// its errors continue a sentence that starts with the algorithm's name.
type cipherSpec struct {
	nonceSize, tagSize int
	associates         bool
	seal, open         func(key Key, in []byte, p Params) ([]byte, error)
}

func findCipher(algorithm string, p Params) (cipherSpec, error) {
	c, ok := ciphers[algorithm]
	switch {
	case algorithm == "RSA1_5":
		return c, errors.New("RSA1_5 is refused, since it is open to padding oracles; use RSA-OAEP-256")
	case !ok:
		return c, unknown(algorithm, "encryption", ciphers)
	case len(p.AssociatedData) > 0 && !c.associates:
		return c, fmt.Errorf("%s cannot protect associated data", algorithm)
	}
	return c, checkSize(algorithm, "nonce", p.Nonce, c.nonceSize)
}

func checkSize(algorithm, what string, value []byte, size int) error {
	switch {
	case len(value) == size:
		return nil
	case size == 0:
		return fmt.Errorf("%s takes no %s", algorithm, what)
	}
	return fmt.Errorf("%s needs a %s of %d bytes, not %d", algorithm, what, size, len(value))
}

func unknown[T any](algorithm, purpose string, known map[string]T) error {
	return fmt.Errorf("%.40q is no algorithm for %s; there are %s", algorithm, purpose, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
}

func misfit(need string, key Key) error { return fmt.Errorf("needs %s, not %s", need, describe(key)) }

func describe(key Key) string {
	switch key := key.(type) {
	case []byte:
		return fmt.Sprintf("a %d-bit symmetric key", 8*len(key))
	case *rsa.PrivateKey:
		return fmt.Sprintf("a %d-bit RSA private key", key.N.BitLen())
	case *rsa.PublicKey:
		return fmt.Sprintf("a %d-bit RSA public key", key.N.BitLen())
	case *ecdsa.PrivateKey:
		return "a " + key.Params().Name + " private key"
	case *ecdsa.PublicKey:
		return "a " + key.Params().Name + " public key"
	case ed25519.PrivateKey:
		return "an Ed25519 private key"
	case ed25519.PublicKey:
		return "an Ed25519 public key"
	}
	return "a key of another type"
}

func symmetricKey(key Key, size int) ([]byte, error) {
	if raw, ok := key.([]byte); ok && len(raw) == size {
		return raw, nil
	}
	return nil, misfit(fmt.Sprintf("a %d-bit symmetric key", 8*size), key)
}

func rsaPublicKey(key Key) (*rsa.PublicKey, error) {
	public, ok := publicPart(key).(*rsa.PublicKey)
	if !ok || public.N.BitLen() < minRSABits {
		return nil, misfit(fmt.Sprintf("an RSA key of at least %d bits", minRSABits), key)
	}
	return public, nil
}

func rsaPrivateKey(key Key) (*rsa.PrivateKey, error) {
	private, ok := key.(*rsa.PrivateKey)
	if !ok || private.N.BitLen() < minRSABits {
		return nil, misfit(fmt.Sprintf("an RSA private key of at least %d bits", minRSABits), key)
	}
	return private, nil
}

func publicPart(key Key) Key {
	if private, ok := key.(interface{ Public() crypto.PublicKey }); ok {
		return private.Public()
	}
	return key
}
