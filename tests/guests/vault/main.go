// Command vault is a guest that uses keys. Each route takes ?component and ?key.
package main

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

func init() {
	handle("/encrypt", berth.Key.Encrypt)
	handle("/decrypt", berth.Key.Decrypt)
	handle("/public", func(key berth.Key, _ []byte) ([]byte, error) { return key.Public("PEM") })
	handle("/sign", sign)
	handle("/seal", func(key berth.Key, data []byte) ([]byte, error) { return roundTrip(key.Seal, key.Open, data) })
	handle("/wrap", func(key berth.Key, data []byte) ([]byte, error) { return roundTrip(key.Wrap, key.Unwrap, data) })
	berth.HandleFunc("/repeat/{where}/{size}/{times}", repeat)
}

func main() {}

func keyOf(r *berth.Request) berth.Key {
	query := r.Query()
	return berth.Key{Component: query.Get("component"), Name: query.Get("key")}
}

// handle answers with the result, or with 400 and the error's code.
func handle(pattern string, run func(berth.Key, []byte) ([]byte, error)) {
	berth.HandleFunc(pattern, func(w berth.ResponseWriter, r *berth.Request) error {
		result, err := run(keyOf(r), r.Body)
		if err != nil {
			return berth.Errorf(400, "code %d: %v", berth.CodeOf(err), err)
		}
		_, err = w.Write(result)
		return err
	})
}

// sign returns a signature that it has seen verify for this message and no other.
func sign(key berth.Key, message []byte) ([]byte, error) {
	signature, err := key.Sign("EdDSA", message)
	if err != nil {
		return nil, err
	}
	good, err := key.Verify("EdDSA", message, signature)
	forged, _ := key.Verify("EdDSA", append(message, '!'), signature)
	if !good || forged {
		return nil, errors.Join(err, errors.New("verification is wrong"))
	}
	return signature, nil
}

// roundTrip returns the name of the key that was used.
func roundTrip(seal func(string, []byte, []byte, []byte) (berth.Sealed, error), open func(string, berth.Sealed, []byte) ([]byte, error), data []byte) ([]byte, error) {
	nonce := make([]byte, 12)
	rand.Read(nonce)
	sealed, err := seal("A256GCM", nonce, data, []byte("context"))
	if err != nil {
		return nil, err
	}
	opened, err := open("A256GCM", sealed, []byte("context"))
	if _, refusal := open("A256GCM", sealed, []byte("other")); refusal == nil || !bytes.Equal(opened, data) {
		return nil, errors.Join(err, errors.New("the round trip is wrong"))
	}
	return []byte(sealed.Key), nil
}

// repeat runs AES-256-GCM in the "guest" or on the "host", for benchmarks. Its output is thrown away.
func repeat(_ berth.ResponseWriter, r *berth.Request) error {
	size, _ := strconv.Atoi(r.PathValue("size"))
	times, _ := strconv.Atoi(r.PathValue("times"))
	key, nonce, data := keyOf(r), make([]byte, 12), make([]byte, size)
	block, _ := aes.NewCipher(make([]byte, 32))
	aead, _ := cipher.NewGCM(block)
	for range times {
		if r.PathValue("where") == "guest" {
			aead.Seal(nil, nonce, data, nil)
		} else if _, err := key.Seal("A256GCM", nonce, data, nil); err != nil {
			return err
		}
	}
	return nil
}
