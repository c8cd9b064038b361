package state

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/yamlfile"
)

// gcmOverhead is the nonce before a record's ciphertext and the tag after it.
const gcmOverhead = 12 + 16

var errPlain = errors.New("the stored value is not encrypted; berth state rekey --encrypt-plain encrypts such values")

// encryption keeps a store's values in Dapr's format: base64 of nonce,
// ciphertext and tag, then "||" and the key's name. Nil leaves them as they are.
type encryption struct {
	keys []encryptionKey // the primary first
	// bind authenticates each value's state key with it, and bindOnly refuses
	// values that were written without.
	bind, bindOnly bool
}

type encryptionKey struct {
	name string // of its secret
	aead cipher.AEAD
}

func parseEncryption(component *scope.Component) (*encryption, error) {
	e := new(encryption)
	for i, option := range []string{"primaryEncryptionKey", "secondaryEncryptionKey"} {
		value, secretName := component.Options.Get(option), component.SecretNames.Get(option)
		switch {
		case !isGiven(component.Options, option):
			continue
		case secretName == "":
			return nil, fmt.Errorf("option %s must come from a secret store, through secretKeyRef", option)
		case len(e.keys) < i:
			return nil, errors.New("option secondaryEncryptionKey needs a primaryEncryptionKey")
		}
		aead, err := newAEAD(value)
		if err != nil {
			return nil, fmt.Errorf("option %s: secret %s %w", option, secretName, err)
		}
		e.keys = append(e.keys, encryptionKey{secretName, aead})
	}

	binding := cmp.Or(component.Options.Get("encryptionKeyBinding"), "false")
	var valid bool
	e.bindOnly, valid = yamlfile.ParseBool(binding)
	e.bind = e.bindOnly || strings.EqualFold(binding, "migrate")
	switch {
	case !valid && !e.bind:
		return nil, errors.New("option encryptionKeyBinding must be true, false or migrate")
	case len(e.keys) > 0:
		return e, nil
	case e.bind:
		return nil, errors.New("option encryptionKeyBinding needs a primaryEncryptionKey")
	}
	return nil, nil
}

// isGiven counts an empty option too: an unset variable must not turn encryption off.
func isGiven(options components.Options, option string) bool {
	for name := range options {
		if strings.EqualFold(name, option) {
			return true
		}
	}
	return false
}

func newAEAD(secret string) (cipher.AEAD, error) {
	key, err := hex.DecodeString(strings.TrimSpace(secret))
	if err != nil {
		return nil, errors.New("is not hex; make a key with openssl rand -hex 32")
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, fmt.Errorf("has %d bits, and an AES key has 128, 192 or 256", 8*len(key))
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func associatedData(storedKey string, bound bool) []byte {
	if bound {
		return []byte(storedKey)
	}
	return nil
}

func (e *encryption) seal(storedKey string, value []byte) []byte {
	if e == nil {
		return value
	}
	primary := e.keys[0]
	sealed := primary.aead.Seal(nil, nil, value, associatedData(storedKey, e.bind))
	record := make([]byte, 0, base64.StdEncoding.EncodedLen(len(sealed))+len(Separator)+len(primary.name))
	return append(append(base64.StdEncoding.AppendEncode(record, sealed), Separator...), primary.name...)
}

// reveal returns the item with its value decrypted.
func (e *encryption) reveal(storedKey string, item components.Item) (components.Item, error) {
	if e == nil || !item.Found {
		return item, nil
	}
	var err error
	if item.Value, _, err = e.open(storedKey, item.Value); err != nil {
		return components.Item{}, err
	}
	return item, nil
}

// open also reports whether seal would write the record in the same way today.
//
// It tries each key, whatever the record names: people also rotate by moving a
// value from one secret to another, and GCM tells which key is right.
func (e *encryption) open(storedKey string, record []byte) (value []byte, current bool, err error) {
	encoded, keyName, named := bytes.Cut(record, []byte(Separator))
	sealed, err := base64.StdEncoding.AppendDecode(nil, encoded)
	if !named || err != nil || len(sealed) < gcmOverhead {
		return nil, false, errPlain
	}
	for _, bound := range []bool{e.bind, !e.bind} {
		for i, key := range e.keys {
			if value, err := key.aead.Open([]byte{}, nil, sealed, associatedData(storedKey, bound)); err == nil {
				return value, i == 0 && bound == e.bind && key.name == string(keyName), nil
			}
		}
		if e.bindOnly {
			return nil, false, fmt.Errorf("the stored value, encrypted with key %.80q, does not decrypt: its key is gone, "+
				"or it was altered, copied from another state key, or written before encryptionKeyBinding was on", keyName)
		}
	}
	return nil, false, fmt.Errorf("the stored value, encrypted with key %.80q, does not decrypt: "+
		"that is neither the primary nor the secondary key, or the value was altered", keyName)
}
