package crypt

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"strings"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/internal/crypt/alg"
)

// Operation is one of the subtle API's, as its route spells it.
type Operation string

// The operations.
const (
	GetKey    Operation = "getkey"
	Encrypt   Operation = "encrypt"
	Decrypt   Operation = "decrypt"
	WrapKey   Operation = "wrapkey"
	UnwrapKey Operation = "unwrapkey"
	Sign      Operation = "sign"
	Verify    Operation = "verify"
)

// keyOps are the operations as a JWK's key_ops spells them.
var keyOps = map[Operation]jwk.KeyOperation{
	Encrypt: jwk.KeyOpEncrypt, Decrypt: jwk.KeyOpDecrypt, WrapKey: jwk.KeyOpWrapKey,
	UnwrapKey: jwk.KeyOpUnwrapKey, Sign: jwk.KeyOpSign, Verify: jwk.KeyOpVerify,
}

// Known reports whether o is one of the operations.
func (o Operation) Known() bool { return o == GetKey || keyOps[o] != "" }

// Request is one subtle operation.
type Request struct {
	Operation Operation
	Key       string
	Algorithm string
	// Data is the plaintext, ciphertext, key to wrap or unwrap, or digest.
	Data []byte
	alg.Params
	Signature []byte
	// Format is PEM, the default, or JSON (also spelt JWK), for GetKey.
	Format string
}

// Result is what came of a [Request].
type Result struct {
	// Key is the full name of the key that was used.
	Key string
	// Data is the ciphertext, plaintext, wrapped or unwrapped key, signature or public key.
	Data  []byte
	Tag   []byte
	Valid bool
}

// Subtle runs one algorithm with the named version of a key, or else its latest.
func (k Keyring) Subtle(ctx context.Context, r Request) (Result, error) {
	if !r.Operation.Known() {
		return Result{}, fmt.Errorf("%.40q is no operation", r.Operation)
	}
	key, err := k.latest(ctx, r.Key)
	if err == nil && r.Operation != GetKey {
		err = key.permits(keyOps[r.Operation], r.Algorithm)
	}
	if err != nil {
		return Result{}, err
	}
	result := Result{Key: key.name}
	switch r.Operation {
	case GetKey:
		result.Data, err = key.public(r.Format)
	case Encrypt, WrapKey:
		result.Data, result.Tag, err = alg.Encrypt(r.Algorithm, key.raw, r.Data, r.Params)
	case Decrypt, UnwrapKey:
		result.Data, err = alg.Decrypt(r.Algorithm, key.raw, r.Data, r.Params)
	case Sign:
		result.Data, err = alg.Sign(r.Algorithm, key.raw, r.Data)
	case Verify:
		result.Valid, err = alg.Verify(r.Algorithm, key.raw, r.Data, r.Signature)
	}
	return result, err
}

func (k key) public(format string) ([]byte, error) {
	if k.jwk.KeyType() == jwa.OctetSeq {
		return nil, fmt.Errorf("key %s is symmetric, so it has no public part to give out", k.name)
	}
	raw, err := jwk.PublicRawKeyOf(k.raw)
	if err != nil {
		return nil, err
	}
	switch strings.ToUpper(format) {
	case "", "PEM":
		der, err := x509.MarshalPKIXPublicKey(raw)
		if err != nil {
			return nil, err
		}
		return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), nil
	case "JSON", "JWK":
		return k.publicJWK(raw)
	}
	return nil, fmt.Errorf("%.40q is no key format; there are PEM and JSON", format)
}

// publicJWK starts from the bare public key, so no other member of the stored one can slip out.
func (k key) publicJWK(raw alg.Key) ([]byte, error) {
	public, err := jwk.FromRaw(raw)
	if err != nil {
		return nil, err
	}
	members := map[string]string{jwk.KeyIDKey: k.name, jwk.KeyUsageKey: k.jwk.KeyUsage(), jwk.AlgorithmKey: k.jwk.Algorithm().String()}
	for name, value := range members {
		if value == "" {
			continue
		}
		if err := public.Set(name, value); err != nil {
			return nil, err
		}
	}
	return json.Marshal(public)
}
