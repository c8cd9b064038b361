package alg

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	kit "github.com/dapr/kit/crypto"
	"github.com/lestrrat-go/jwx/v2/jwk"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func unhex(text string) []byte { return must(hex.DecodeString(text)) }

func random(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

func counting(from byte, size int) (b []byte) {
	for i := range size {
		b = append(b, from+byte(i))
	}
	return b
}

var rsaKey = must(rsa.GenerateKey(rand.Reader, 2048))

func TestPublishedValues(t *testing.T) {
	keyData := unhex("00112233445566778899aabbccddeeff")
	kerckhoffs := []byte("A cipher system must not be required to be secret, and it must be able to fall into the hands of the enemy without inconvenience")
	principle := Params{Nonce: unhex("1af38c2dc2b96ffdd86694092341bc04"), AssociatedData: []byte("The second principle of Auguste Kerckhoffs")}
	sunscreen := []byte("Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, sunscreen would be it.")
	sunscreenData := unhex("50515253c0c1c2c3c4c5c6c7")
	for _, c := range []struct {
		source, algorithm string
		key, plaintext    []byte
		params            Params
		starts, tag       string
	}{
		{"RFC 3394 4.1", "A128KW", counting(0, 16), keyData, Params{}, "1fa68b0a8112b447aef34bd8fb5a7b829d3e862371d2cfe5", ""},
		{"RFC 3394 4.2", "A192KW", counting(0, 24), keyData, Params{}, "96778b25ae6ca435f92b5b97c050aed2468ab8a17ad84e5d", ""},
		{"RFC 3394 4.6", "A256KW", counting(0, 32), append(keyData, counting(0, 16)...), Params{},
			"28c9f404c4b810f4cbccb35cfb87f8263f5786e2d80ed326cbc7f0e71a99f43bfb988b9b7a02dd21", ""},
		{"RFC 3602 case 1", "A128CBC-NOPAD", unhex("06a9214036b8a15b512e03d534120006"), []byte("Single block msg"),
			Params{Nonce: unhex("3dafba429d9eb430b422da802c9fac41")}, "e353779c1079aeb82708942dbe77181a", ""},
		{"RFC 7518 B.1", "A128CBC-HS256", counting(0, 32), kerckhoffs, principle, "c80edfa32ddf39d5", "652c3fa36b0a7c5b3219fab3a30bc1c4"},
		{"RFC 7518 B.2", "A192CBC-HS384", counting(0, 48), kerckhoffs, principle, "ea65da6b59e61edb", "8490ac0e58949bfe51875d733f93ac2075168039ccc733d7"},
		{"RFC 7518 B.3", "A256CBC-HS512", counting(0, 64), kerckhoffs, principle, "4affaaadb78c31c5", "4dd3b4c088a7f45c216839645b2012bf2e6269a8c56a816dbc1b267761955bc5"},
		{"RFC 8439 2.8.2", "C20P", counting(0x80, 32), sunscreen, Params{Nonce: unhex("070000004041424344454647"), AssociatedData: sunscreenData},
			"d31a8d34648e60db", "1ae10b594f09e26a7e902ecbd0600691"},
		{"XChaCha draft A.3", "XC20P", counting(0x80, 32), sunscreen, Params{Nonce: counting(0x40, 24), AssociatedData: sunscreenData},
			"bd6d179d3e83d43b", "c0875924c1c7987947deafd8780acf49"},
		{"GCM specification case 2", "A128GCM", make([]byte, 16), make([]byte, 16), Params{Nonce: make([]byte, 12)},
			"0388dace60b6a392f328c2b971b2fe78", "ab6e47d42cec13bdf53a67b21257bddf"},
	} {
		ciphertext, tag, err := Encrypt(c.algorithm, c.key, c.plaintext, c.params)
		if err != nil || !bytes.HasPrefix(ciphertext, unhex(c.starts)) || !bytes.Equal(tag, unhex(c.tag)) {
			t.Errorf("%s: got %x, tag %x, %v", c.source, ciphertext, tag, err)
		}
	}
	key := ed25519.NewKeyFromSeed(unhex("4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb"))
	if got := must(Sign("EdDSA", key, []byte{0x72})); !bytes.HasPrefix(got, unhex("92a009a9f0d4cab8720e820b5f642540")) {
		t.Errorf("RFC 8032 test 2: got %x", got)
	}
}

func keyFor(algorithm string) Key {
	switch {
	case strings.HasPrefix(algorithm, "RSA"):
		return rsaKey
	case strings.Contains(algorithm, "-HS"):
		return random(2 * ciphers[algorithm].tagSize)
	}
	return random(map[string]int{"A12": 16, "A19": 24, "A25": 32, "C20": 32, "XC2": 32}[algorithm[:3]])
}

func TestEveryCipherAgreesWithDapr(t *testing.T) {
	for algorithm, spec := range ciphers {
		t.Run(algorithm, func(t *testing.T) {
			key, plaintext, p := keyFor(algorithm), random(48), Params{Nonce: random(spec.nonceSize)}
			if spec.associates {
				p.AssociatedData, plaintext = []byte("context"), plaintext[:45]
			}
			theirKey := must(jwk.FromRaw(key))
			theirEncrypt, theirDecrypt := kit.EncryptSymmetric, kit.DecryptSymmetric
			if key == Key(rsaKey) {
				theirEncrypt, theirDecrypt = kit.Encrypt, kit.Decrypt
			}
			ours, tag, err := Encrypt(algorithm, key, plaintext, p)
			if got, failure := theirDecrypt(ours, algorithm, theirKey, p.Nonce, tag, p.AssociatedData); err != nil || !bytes.Equal(got, plaintext) {
				t.Fatalf("Dapr read %x: %v, %v", got, err, failure)
			}
			theirs, tag, err := theirEncrypt(plaintext, algorithm, theirKey, p.Nonce, p.AssociatedData)
			p.Tag = tag
			if got, failure := Decrypt(algorithm, key, theirs, p); err != nil || !bytes.Equal(got, plaintext) {
				t.Fatalf("we read %x: %v, %v", got, err, failure)
			}

			damaged := [][]byte{theirs[:len(theirs)-1]}
			if authenticated := spec.associates || strings.HasSuffix(algorithm, "KW"); authenticated {
				damaged = append(damaged, nil, append([]byte{theirs[0] ^ 1}, theirs[1:]...))
			}
			for _, ciphertext := range damaged {
				if got, err := Decrypt(algorithm, key, ciphertext, p); !errors.Is(err, ErrDecrypt) || got != nil {
					t.Errorf("damaged data gave %x, %v", got, err)
				}
			}
		})
	}
}

func TestBadPaddingIsRefused(t *testing.T) {
	key, p := random(16), Params{Nonce: random(16)}
	for _, ending := range []string{"\x00", "\x11", "\x01\x02", "\x03\x02\x03"} {
		ciphertext, _, _ := Encrypt("A128CBC-NOPAD", key, append(make([]byte, 16-len(ending)), ending...), p)
		if _, err := Decrypt("A128CBC", key, ciphertext, p); !errors.Is(err, ErrDecrypt) {
			t.Errorf("%q: %v", ending, err)
		}
	}
}

func TestEverySignatureAgreesWithDapr(t *testing.T) {
	curve := func(c elliptic.Curve) Key { return must(ecdsa.GenerateKey(c, rand.Reader)) }
	others := map[string]Key{"ES256": curve(elliptic.P256()), "ES384": curve(elliptic.P384()), "ES512": curve(elliptic.P521()), "EdDSA": ed25519.NewKeyFromSeed(random(32))}
	for algorithm, spec := range signers {
		key, digest := Key(rsaKey), []byte("a message")
		if other, ok := others[algorithm]; ok {
			key = other
		}
		if spec.hash != 0 {
			digest = random(spec.hash.Size())
		}
		theirKey := must(jwk.FromRaw(key))
		theirs := must(kit.SignPrivateKey(digest, algorithm, theirKey))
		if !must(kit.VerifyPublicKey(digest, must(Sign(algorithm, key, digest)), algorithm, theirKey)) || !must(Verify(algorithm, publicPart(key), digest, theirs)) {
			t.Errorf("%s: a good signature was refused", algorithm)
		}
		if digest[0]++; must(Verify(algorithm, key, digest, theirs)) {
			t.Errorf("%s: a signature of something else was accepted", algorithm)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	small, p384 := must(rsa.GenerateKey(rand.Reader, 1024)), must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader))
	encrypt := func(algorithm string, key Key, size int, p Params) error {
		_, _, err := Encrypt(algorithm, key, random(size), p)
		return err
	}
	errorOf := func(_ []byte, err error) error { return err }
	for want, err := range map[string]error{
		"RSA1_5 is refused": encrypt("RSA1_5", rsaKey, 8, Params{}),
		"RSA-OAEP needs an RSA key of at least 2048 bits, not a 1024-bit": encrypt("RSA-OAEP", small, 8, Params{}),
		"RSA-OAEP-256 takes at most 190 bytes":                            encrypt("RSA-OAEP-256", rsaKey, 191, Params{}),
		"A256GCM needs a nonce of 12 bytes, not 16":                       encrypt("A256GCM", random(32), 8, Params{Nonce: random(16)}),
		"A256GCM needs a 256-bit symmetric key, not a 128-bit":            encrypt("A256GCM", random(16), 8, Params{Nonce: random(12)}),
		"A128KW needs a 128-bit symmetric key, not a 2048-bit RSA":        encrypt("A128KW", rsaKey, 16, Params{}),
		"A128KW needs a multiple of 8 bytes":                              encrypt("A128KW", random(16), 17, Params{}),
		"A128KW takes no nonce":                                           encrypt("A128KW", random(16), 16, Params{Nonce: random(8)}),
		"A128CBC cannot protect associated data":                          encrypt("A128CBC", random(16), 16, Params{AssociatedData: random(1)}),
		`"ROT13" is no algorithm`:                                         encrypt("ROT13", random(16), 16, Params{}),
		"C20P needs a tag of 16 bytes, not 0":                             errorOf(Decrypt("C20P", random(32), random(32), Params{Nonce: random(12)})),
		"RSA-OAEP needs an RSA private key":                               errorOf(Decrypt("RSA-OAEP", &rsaKey.PublicKey, random(256), Params{})),
		"PS256 needs an RSA private key of at least 2048 bits":            errorOf(Sign("PS256", small, random(32))),
		"RS256 needs a SHA-256 digest of 32 bytes, not 5":                 errorOf(Sign("RS256", rsaKey, random(5))),
		"ES256 needs a P-256 private key, not a P-384":                    errorOf(Sign("ES256", p384, random(32))),
		"EdDSA needs an Ed25519 private key, not a 256-bit symmetric":     errorOf(Sign("EdDSA", random(32), nil)),
	} {
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
