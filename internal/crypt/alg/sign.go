package alg

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
)

// Sign signs a digest that the caller made with the algorithm's hash or, for
// EdDSA, the message itself. As in Dapr, an ECDSA signature is ASN.1.
func Sign(algorithm string, key Key, digest []byte) ([]byte, error) {
	s, err := findSigner(algorithm, digest)
	if err != nil {
		return nil, err
	}
	signature, err := s.sign(key, digest)
	if err != nil {
		return nil, fmt.Errorf("%s %w", algorithm, err)
	}
	return signature, nil
}

// Verify reports whether the signature is good. A bad one is not an error.
func Verify(algorithm string, key Key, digest, signature []byte) (bool, error) {
	s, err := findSigner(algorithm, digest)
	if err != nil {
		return false, err
	}
	valid, err := s.verify(key, digest, signature)
	if err != nil {
		return false, fmt.Errorf("%s %w", algorithm, err)
	}
	return valid, nil
}

type signerSpec struct {
	hash   crypto.Hash // zero if the whole message is signed
	sign   func(key Key, digest []byte) ([]byte, error)
	verify func(key Key, digest, signature []byte) (bool, error)
}

var signers = map[string]signerSpec{
	"RS256": rsaSigner(crypto.SHA256, false), "RS384": rsaSigner(crypto.SHA384, false), "RS512": rsaSigner(crypto.SHA512, false),
	"PS256": rsaSigner(crypto.SHA256, true), "PS384": rsaSigner(crypto.SHA384, true), "PS512": rsaSigner(crypto.SHA512, true),
	"ES256": ecdsaSigner(crypto.SHA256, elliptic.P256()),
	"ES384": ecdsaSigner(crypto.SHA384, elliptic.P384()),
	"ES512": ecdsaSigner(crypto.SHA512, elliptic.P521()),
	"EdDSA": {sign: signEdDSA, verify: verifyEdDSA},
}

func findSigner(algorithm string, digest []byte) (signerSpec, error) {
	s, ok := signers[algorithm]
	switch {
	case !ok:
		return s, unknown(algorithm, "signatures", signers)
	case s.hash == 0:
		return s, nil
	}
	return s, checkSize(algorithm, s.hash.String()+" digest", digest, s.hash.Size())
}

func rsaSigner(hash crypto.Hash, pss bool) signerSpec {
	return signerSpec{
		hash: hash,
		sign: func(key Key, digest []byte) ([]byte, error) {
			private, err := rsaPrivateKey(key)
			switch {
			case err != nil:
				return nil, err
			case pss: // JOSE fixes the salt's length, and strict verifiers hold to that
				return rsa.SignPSS(rand.Reader, private, hash, digest, &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash})
			}
			return rsa.SignPKCS1v15(nil, private, hash, digest)
		},
		verify: func(key Key, digest, signature []byte) (bool, error) {
			public, err := rsaPublicKey(key)
			switch {
			case err != nil:
				return false, err
			case pss: // any length of salt, since Dapr signs with the longest
				return rsa.VerifyPSS(public, hash, digest, signature, nil) == nil, nil
			}
			return rsa.VerifyPKCS1v15(public, hash, digest, signature) == nil, nil
		},
	}
}

func ecdsaSigner(hash crypto.Hash, curve elliptic.Curve) signerSpec {
	return signerSpec{
		hash: hash,
		sign: func(key Key, digest []byte) ([]byte, error) {
			private, ok := key.(*ecdsa.PrivateKey)
			if !ok || private.Curve != curve {
				return nil, misfit("a "+curve.Params().Name+" private key", key)
			}
			return ecdsa.SignASN1(rand.Reader, private, digest)
		},
		verify: func(key Key, digest, signature []byte) (bool, error) {
			public, ok := publicPart(key).(*ecdsa.PublicKey)
			if !ok || public.Curve != curve {
				return false, misfit("a "+curve.Params().Name+" key", key)
			}
			return ecdsa.VerifyASN1(public, digest, signature), nil
		},
	}
}

func signEdDSA(key Key, message []byte) ([]byte, error) {
	private, ok := key.(ed25519.PrivateKey)
	if !ok || len(private) != ed25519.PrivateKeySize {
		return nil, misfit("an Ed25519 private key", key)
	}
	return ed25519.Sign(private, message), nil
}

func verifyEdDSA(key Key, message, signature []byte) (bool, error) {
	public, ok := publicPart(key).(ed25519.PublicKey)
	if !ok || len(public) != ed25519.PublicKeySize {
		return false, misfit("an Ed25519 key", key)
	}
	return ed25519.Verify(public, message, signature), nil
}
