package berthtest

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
)

// AddKey makes a key and grants it to the guest.
//
// The fake host encrypts with AES-GCM and signs with Ed25519, whatever algorithm
// is asked for. Round trips succeed and tampering fails, but the bytes are not
// those of a real host.
func (h *Host) AddKey(component, name string) {
	key := make(fakeKey, 32)
	rand.Read(key)
	h.keys[keyName{component, name}] = key
}

type keyName struct{ component, name string }

type fakeKey []byte

func (h *Host) key(component, name string) (fakeKey, *abi.Error) {
	if key, ok := h.keys[keyName{component, name}]; ok {
		return key, nil
	}
	return nil, failure(abi.CodeDenied, "key %s/%s is not granted: add it with AddKey", component, name)
}

// aead cannot fail, since the key has 32 bytes.
func (k fakeKey) aead() cipher.AEAD {
	block, _ := aes.NewCipher(k)
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

func (k fakeKey) open(sealed, context []byte) (abi.Frame, *abi.Error) {
	plaintext, err := k.aead().Open(nil, nil, sealed, context)
	if err != nil {
		return nil, failure(abi.CodeFailed, "decryption failed: wrong key, or altered data")
	}
	return &abi.CryptoResult{Data: plaintext}, nil
}

func init() {
	provide(abi.OpEncrypt, func(h *Host, in *abi.CryptoMessage) (abi.Frame, *abi.Error) {
		key, refusal := h.key(in.Component, in.Key)
		if refusal != nil {
			return nil, refusal
		}
		header := "\n"
		if !in.OmitKeyName {
			header = cmp.Or(in.DecryptionKey, in.Key) + header
		}
		return &abi.CryptoResult{Data: key.aead().Seal([]byte(header), nil, in.Data, nil)}, nil
	})
	provide(abi.OpDecrypt, func(h *Host, in *abi.CryptoMessage) (abi.Frame, *abi.Error) {
		named, sealed, _ := bytes.Cut(in.Data, []byte("\n"))
		key, refusal := h.key(in.Component, cmp.Or(in.Key, string(named)))
		if refusal != nil {
			return nil, refusal
		}
		return key.open(sealed, nil)
	})
	provide(abi.OpSubtle, func(h *Host, in *abi.Subtle) (abi.Frame, *abi.Error) {
		key, refusal := h.key(in.Component, in.Key)
		if refusal != nil {
			return nil, refusal
		}
		return key.subtle(in)
	})
}

func (k fakeKey) subtle(in *abi.Subtle) (abi.Frame, *abi.Error) {
	context := fmt.Appendf(nil, "%s %x %x", in.Algorithm, in.Nonce, in.AssociatedData)
	private := ed25519.NewKeyFromSeed(k)
	public := private.Public().(ed25519.PublicKey)
	result := &abi.CryptoResult{Key: in.Key}
	switch in.Operation {
	case "encrypt", "wrapkey":
		sealed := k.aead().Seal(nil, nil, in.Data, context)
		result.Data, result.Tag = sealed[:len(sealed)-aes.BlockSize], sealed[len(sealed)-aes.BlockSize:]
	case "decrypt", "unwrapkey":
		return k.open(slices.Concat(in.Data, in.Tag), context)
	case "sign":
		result.Data = ed25519.Sign(private, in.Data)
	case "verify":
		result.Valid = ed25519.Verify(public, in.Data, in.Signature)
	case "getkey":
		result.Data = encodePublic(public, in.Format)
	default:
		return nil, failure(abi.CodeInvalid, "%q is no operation", in.Operation)
	}
	return result, nil
}

func encodePublic(public ed25519.PublicKey, format string) []byte {
	if strings.EqualFold(format, "JSON") {
		return fmt.Appendf(nil, `{"kty":"OKP","crv":"Ed25519","x":%q}`, base64.RawURLEncoding.EncodeToString(public))
	}
	der, _ := x509.MarshalPKIXPublicKey(public) // it knows Ed25519
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})
}
