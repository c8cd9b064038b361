package crypt

import (
	"cmp"
	"context"
	"crypto/aes"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/internal/crypt/alg"
	"github.com/berth/berth/internal/crypt/enc"
)

// AutoWrap, as an algorithm, picks the one that fits the key.
const AutoWrap = "auto"

// Recipient is the key that a message is encrypted for.
type Recipient struct {
	Key       string
	Algorithm string // wraps the file key
	// The header names Key, with its version, unless one of these says otherwise.
	DecryptionKey string
	OmitKeyName   bool
}

// Encrypt streams src to dst in the format dapr.io/enc/v1.
func (k Keyring) Encrypt(ctx context.Context, dst io.Writer, src io.Reader, to Recipient, cipherName string) error {
	cipher, err := enc.ParseCipher(cipherName)
	if err != nil {
		return err
	}
	return enc.Encrypt(dst, src, cipher, k.wrapper(ctx, to))
}

// Decrypt is the reverse of Encrypt. A key name overrides the header's.
// Only verified bytes reach dst, but they are the whole message only if it returns nil.
func (k Keyring) Decrypt(ctx context.Context, dst io.Writer, src io.Reader, keyName string) error {
	message, err := k.unlock(ctx, src, keyName)
	if err != nil {
		return err
	}
	return message.Decrypt(dst)
}

// Rewrap copies a message, with a header for another key. If to names no key,
// it is the latest version of the one that the message has.
func (k Keyring) Rewrap(ctx context.Context, dst io.Writer, src io.Reader, keyName string, to Recipient) error {
	message, err := k.unlock(ctx, src, keyName)
	if err != nil {
		return err
	}
	if to.Key == "" {
		to.Key = k.unversioned(ctx, cmp.Or(keyName, message.Key().Name, k.Fallback))
	}
	return message.Rewrap(dst, k.wrapper(ctx, to))
}

// unversioned returns the name that fullName is a version of, or else fullName.
func (k Keyring) unversioned(ctx context.Context, fullName string) string {
	if slash := strings.LastIndexByte(fullName, '/'); slash > 0 {
		if names, _ := k.versions(ctx, fullName[:slash]); slices.Contains(names, fullName) {
			return fullName[:slash]
		}
	}
	return fullName
}

func (k Keyring) wrapper(ctx context.Context, to Recipient) enc.Wrapper {
	return func(fileKey []byte) (wrapped enc.WrappedKey, err error) {
		key, err := k.latest(ctx, to.Key)
		if err != nil {
			return wrapped, err
		}
		if wrapped.Wrap, err = chooseWrap(to.Algorithm, key); err != nil {
			return wrapped, err
		}
		if err := key.permits(jwk.KeyOpWrapKey, wrapped.Wrap.String()); err != nil {
			return wrapped, err
		}
		if !to.OmitKeyName {
			wrapped.Name = cmp.Or(to.DecryptionKey, key.name)
		}
		wrapped.Bytes, _, err = alg.Encrypt(wrapped.Wrap.String(), key.raw, fileKey, wrapParams(wrapped.Wrap))
		return wrapped, err
	}
}

func chooseWrap(algorithm string, key key) (enc.Wrap, error) {
	if !strings.EqualFold(algorithm, AutoWrap) {
		return enc.ParseWrap(algorithm)
	}
	switch raw, symmetric := key.raw.([]byte); {
	case !symmetric:
		return enc.WrapRSA, nil
	case len(raw) == 16:
		return enc.WrapAES128CBC, nil
	case len(raw) == 24:
		return enc.WrapAES192CBC, nil
	}
	return enc.WrapAESKW, nil
}

// wrapParams gives CBC a zero IV, as the format stores none. That is sound for
// a file key: it is random, never repeats, and the header's MAC proves it.
func wrapParams(wrap enc.Wrap) alg.Params {
	if wrap == enc.WrapAESKW || wrap == enc.WrapRSA {
		return alg.Params{}
	}
	return alg.Params{Nonce: make([]byte, aes.BlockSize)}
}

// unlock tries each version of the key, latest first, so that a message which
// names no version can still be read after a rotation.
func (k Keyring) unlock(ctx context.Context, src io.Reader, keyName string) (*enc.Message, error) {
	message, err := enc.Open(src)
	if err != nil {
		return nil, err
	}
	if keyName = cmp.Or(keyName, message.Key().Name, k.Fallback); keyName == "" {
		return nil, errors.New("the message does not name its key, so the request must")
	}
	names, err := k.versions(ctx, keyName)
	if err != nil {
		return nil, err
	}
	var first error
	for _, name := range names {
		err := k.unlockWith(ctx, message, name)
		if err == nil {
			return message, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

func (k Keyring) unlockWith(ctx context.Context, message *enc.Message, fullName string) error {
	key, err := k.load(ctx, fullName)
	if err != nil {
		return err
	}
	wrapped := message.Key()
	if err := key.permits(jwk.KeyOpUnwrapKey, wrapped.Wrap.String()); err != nil {
		return err
	}
	fileKey, err := alg.Decrypt(wrapped.Wrap.String(), key.raw, wrapped.Bytes, wrapParams(wrapped.Wrap))
	if err != nil && !errors.Is(err, alg.ErrDecrypt) {
		return err
	}
	// A failed unwrap and a bad MAC give the same error.
	return message.Unlock(fileKey)
}
