package berth

import (
	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Key names a key that the app has been granted. The key itself stays in the host.
//
//	key := berth.Key{Component: "vault", Name: "cards"}
//	message, err := key.Encrypt(number)
//	number, err = key.Decrypt(message)
type Key struct {
	Component string
	// Name is "name", for the latest version, or "name/version".
	Name string
}

// EncryptOptions change how a message is made. Each may be left out.
type EncryptOptions struct {
	WrapAlgorithm string // the key's type decides by default
	Cipher        string // AES-GCM, or CHACHA20-POLY1305
	DecryptionKey string // the name to put in the message in place of the key's
	OmitKeyName   bool
}

// Encrypt returns a message in the format dapr.io/enc/v1. It needs no nonce,
// and can still be decrypted after the key has a new version.
func (k Key) Encrypt(plaintext []byte) ([]byte, error) {
	return k.EncryptWith(plaintext, EncryptOptions{})
}

// EncryptWith is [Key.Encrypt] with options.
func (k Key) EncryptWith(plaintext []byte, o EncryptOptions) ([]byte, error) {
	result, err := callCrypto(abi.OpEncrypt, &abi.CryptoMessage{
		Component: k.Component, Key: k.Name, Data: plaintext,
		WrapAlgorithm: o.WrapAlgorithm, Cipher: o.Cipher, DecryptionKey: o.DecryptionKey, OmitKeyName: o.OmitKeyName,
	})
	return result.Data, err
}

// Decrypt is the reverse of [Key.Encrypt]. A Key with no Name takes the one
// that the message names.
func (k Key) Decrypt(message []byte) ([]byte, error) {
	result, err := callCrypto(abi.OpDecrypt, &abi.CryptoMessage{Component: k.Component, Key: k.Name, Data: message})
	return result.Data, err
}

// Sealed is the output of one algorithm, and what is needed to reverse it.
type Sealed struct {
	Ciphertext, Nonce, Tag []byte
	// Key is the name of the key that was used, with its version.
	Key string
}

// Seal encrypts with one algorithm, such as A256GCM or RSA-OAEP-256. A nonce
// must never be used twice with one key; [Key.Encrypt] sees to that itself.
func (k Key) Seal(algorithm string, nonce, plaintext, associatedData []byte) (Sealed, error) {
	return k.seal("encrypt", algorithm, nonce, plaintext, associatedData)
}

// Open is the reverse of [Key.Seal]. After a rotation, name the key sealed.Key.
func (k Key) Open(algorithm string, sealed Sealed, associatedData []byte) ([]byte, error) {
	return k.open("decrypt", algorithm, sealed, associatedData)
}

// Wrap is [Key.Seal] for the bytes of another key, with an algorithm such as A256KW.
func (k Key) Wrap(algorithm string, nonce, key, associatedData []byte) (Sealed, error) {
	return k.seal("wrapkey", algorithm, nonce, key, associatedData)
}

// Unwrap is the reverse of [Key.Wrap].
func (k Key) Unwrap(algorithm string, wrapped Sealed, associatedData []byte) ([]byte, error) {
	return k.open("unwrapkey", algorithm, wrapped, associatedData)
}

// Sign signs a digest made with the algorithm's hash or, for EdDSA, the message itself.
func (k Key) Sign(algorithm string, digest []byte) ([]byte, error) {
	result, err := k.subtle(abi.Subtle{Operation: "sign", Algorithm: algorithm, Data: digest})
	return result.Data, err
}

// Verify reports whether a signature is good. A bad one is not an error.
func (k Key) Verify(algorithm string, digest, signature []byte) (bool, error) {
	result, err := k.subtle(abi.Subtle{Operation: "verify", Algorithm: algorithm, Data: digest, Signature: signature})
	return result.Valid, err
}

// Public returns the public part of an asymmetric key, in the format "PEM" or "JSON".
func (k Key) Public(format string) ([]byte, error) {
	result, err := k.subtle(abi.Subtle{Operation: "getkey", Format: format})
	return result.Data, err
}

func (k Key) seal(operation, algorithm string, nonce, data, associatedData []byte) (Sealed, error) {
	result, err := k.subtle(abi.Subtle{Operation: operation, Algorithm: algorithm, Data: data, Nonce: nonce, AssociatedData: associatedData})
	return Sealed{Ciphertext: result.Data, Nonce: nonce, Tag: result.Tag, Key: result.Key}, err
}

func (k Key) open(operation, algorithm string, s Sealed, associatedData []byte) ([]byte, error) {
	result, err := k.subtle(abi.Subtle{
		Operation: operation, Algorithm: algorithm, Data: s.Ciphertext, Nonce: s.Nonce, Tag: s.Tag, AssociatedData: associatedData,
	})
	return result.Data, err
}

func (k Key) subtle(request abi.Subtle) (abi.CryptoResult, error) {
	request.Component, request.Key = k.Component, k.Name
	return callCrypto(abi.OpSubtle, &request)
}

func callCrypto(op abi.Op, request abi.Frame) (result abi.CryptoResult, err error) {
	err = link.Call(op, request, &result)
	return result, err
}
