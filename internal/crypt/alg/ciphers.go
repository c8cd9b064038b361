package alg

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/rsa"
	_ "crypto/sha1" // for RSA-OAEP, which JOSE defines with it
	_ "crypto/sha256"
	_ "crypto/sha512"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"
)

var ciphers = map[string]cipherSpec{
	"A128GCM": aead(16, 12, NewGCM), "A192GCM": aead(24, 12, NewGCM), "A256GCM": aead(32, 12, NewGCM),
	"A128CBC": cbc(16), "A192CBC": cbc(24), "A256CBC": cbc(32),
	"A128CBC-NOPAD": cbcUnpadded(16), "A192CBC-NOPAD": cbcUnpadded(24), "A256CBC-NOPAD": cbcUnpadded(32),
	"A128CBC-HS256": cbcHMAC(crypto.SHA256), "A192CBC-HS384": cbcHMAC(crypto.SHA384), "A256CBC-HS512": cbcHMAC(crypto.SHA512),
	"A128KW": keyWrap(16), "A192KW": keyWrap(24), "A256KW": keyWrap(32),
	"C20P": aead(32, 12, chacha20poly1305.New), "C20PKW": aead(32, 12, chacha20poly1305.New),
	"XC20P": aead(32, 24, chacha20poly1305.NewX), "XC20PKW": aead(32, 24, chacha20poly1305.NewX),
	"RSA-OAEP": oaep(crypto.SHA1), "RSA-OAEP-256": oaep(crypto.SHA256),
	"RSA-OAEP-384": oaep(crypto.SHA384), "RSA-OAEP-512": oaep(crypto.SHA512),
}

// NewGCM returns AES-GCM with a key of 16, 24 or 32 bytes.
func NewGCM(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// keyed makes a seal or open function that checks the key and builds a T from it.
func keyed[T any](size int, build func([]byte) (T, error), run func(T, []byte, Params) ([]byte, error)) func(Key, []byte, Params) ([]byte, error) {
	return func(key Key, in []byte, p Params) ([]byte, error) {
		raw, err := symmetricKey(key, size)
		if err != nil {
			return nil, err
		}
		built, err := build(raw)
		if err != nil {
			return nil, err
		}
		return run(built, in, p)
	}
}

func aead(keySize, nonceSize int, build func([]byte) (cipher.AEAD, error)) cipherSpec {
	return cipherSpec{
		nonceSize: nonceSize, tagSize: 16, associates: true,
		seal: keyed(keySize, build, func(a cipher.AEAD, in []byte, p Params) ([]byte, error) {
			return a.Seal(nil, p.Nonce, in, p.AssociatedData), nil
		}),
		open: keyed(keySize, build, func(a cipher.AEAD, in []byte, p Params) ([]byte, error) {
			return hideCause(a.Open(nil, p.Nonce, in, p.AssociatedData))
		}),
	}
}

func oaep(hash crypto.Hash) cipherSpec {
	return cipherSpec{
		associates: true,
		seal: func(key Key, in []byte, p Params) ([]byte, error) {
			public, err := rsaPublicKey(key)
			if err != nil {
				return nil, err
			}
			if limit := public.Size() - 2*hash.Size() - 2; len(in) > limit {
				return nil, fmt.Errorf("takes at most %d bytes with this key, not %d", limit, len(in))
			}
			return rsa.EncryptOAEP(hash.New(), rand.Reader, public, in, p.AssociatedData)
		},
		open: func(key Key, in []byte, p Params) ([]byte, error) {
			private, err := rsaPrivateKey(key)
			if err != nil {
				return nil, err
			}
			return hideCause(rsa.DecryptOAEP(hash.New(), nil, private, in, p.AssociatedData))
		},
	}
}

func hideCause(plaintext []byte, err error) ([]byte, error) {
	if err != nil {
		return nil, ErrDecrypt
	}
	return plaintext, nil
}
