// Package crypt does cryptography with keys that are named and never shown.
// The host and the command line both work through it.
package crypt

import (
	"context"
	"crypto/rsa"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"unicode"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/internal/crypt/alg"
)

const maxNameSize = 512

// Keyring uses the keys of a store.
type Keyring struct {
	Store keys.Store
	// Fallback, if set, decrypts the messages that name no key.
	Fallback string
}

// CheckName refuses a key name that could be read as another, or as a path
// outside the store. Lists of allowed keys depend on that.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("no key is named")
	case len(name) > maxNameSize:
		return fmt.Errorf("the key's name is over the limit of %d bytes", maxNameSize)
	case !fs.ValidPath(name) || name == "." || strings.ContainsFunc(name, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }):
		return fmt.Errorf("%q is not a valid key name; write name or name/version", name)
	}
	return nil
}

// key is one version of a key.
type key struct {
	name string
	jwk  jwk.Key
	raw  alg.Key
}

func (k Keyring) versions(ctx context.Context, name string) ([]string, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	names, err := k.Store.Versions(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("key %s: %w", name, err)
	}
	return names, nil
}

func (k Keyring) latest(ctx context.Context, name string) (key, error) {
	names, err := k.versions(ctx, name)
	if err != nil {
		return key{}, err
	}
	return k.load(ctx, names[0])
}

// preparedRSA saves checking a private key for each use, which costs more than the use.
var preparedRSA, _ = lru.New[jwk.Key, *rsa.PrivateKey](256)

func (k Keyring) load(ctx context.Context, fullName string) (key, error) {
	stored, err := k.Store.Key(ctx, fullName)
	if err != nil {
		return key{}, fmt.Errorf("key %s: %w", fullName, err)
	}
	if private, ok := preparedRSA.Get(stored); ok {
		return key{fullName, stored, private}, nil
	}
	var raw alg.Key
	if stored.Validate() != nil || stored.Raw(&raw) != nil {
		return key{}, fmt.Errorf("key %s is not a valid %s key", fullName, stored.KeyType())
	}
	if private, ok := raw.(*rsa.PrivateKey); ok {
		private.Precompute()
		preparedRSA.Add(stored, private)
	}
	return key{fullName, stored, raw}, nil
}

// permits applies the limits that a JWK may put on itself.
func (k key) permits(operation jwk.KeyOperation, algorithm string) error {
	use := "enc"
	if operation == jwk.KeyOpSign || operation == jwk.KeyOpVerify {
		use = "sig"
	}
	switch ops, only := k.jwk.KeyOps(), k.jwk.Algorithm().String(); {
	case len(ops) > 0 && !slices.Contains(ops, operation):
		return fmt.Errorf("the key_ops of key %s do not include %s", k.name, operation)
	case k.jwk.KeyUsage() != "" && k.jwk.KeyUsage() != use:
		return fmt.Errorf("key %s has the use %q, so it cannot %s", k.name, k.jwk.KeyUsage(), operation)
	case only != "" && only != algorithm:
		return fmt.Errorf("key %s is for %s only, not %.40s", k.name, only, algorithm)
	}
	return nil
}
