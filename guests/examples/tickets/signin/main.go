// Signin stands in for an identity provider. It prints a token, and first makes a key pair if there is none.
//
//	go run ./signin USER TENANT [ROLE]
package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jwt"
)

const privateFile, publicFile = "keys/private.json", "keys/public.json"

func main() {
	if len(os.Args) < 3 {
		log.Fatal("usage: signin USER TENANT [ROLE]")
	}
	token, err := sign(os.Args[1], os.Args[2], append([]string{"user"}, os.Args[3:]...))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", token)
}

func sign(user, tenant string, roles []string) ([]byte, error) {
	private, err := os.ReadFile(privateFile)
	if errors.Is(err, fs.ErrNotExist) {
		private, err = makeKeys()
	}
	if err != nil {
		return nil, err
	}
	key, err := jwk.ParseKey(private)
	if err != nil {
		return nil, err
	}
	token, err := jwt.NewBuilder().Issuer("signin").Audience([]string{"tickets"}).Subject(user).
		Expiration(time.Now().Add(8*time.Hour)).Claim("org", tenant).Claim("roles", roles).Build()
	if err != nil {
		return nil, err
	}
	return jwt.Sign(token, jwt.WithKey(jwa.EdDSA, key))
}

func makeKeys() (private []byte, err error) {
	_, raw, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	key, err := jwk.FromRaw(raw)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(jwk.AssignKeyID(key), key.Set(jwk.AlgorithmKey, jwa.EdDSA)); err != nil {
		return nil, err
	}
	publicKey, err := key.PublicKey()
	if err != nil {
		return nil, err
	}
	private, privateErr := json.Marshal(key)
	public, publicErr := json.Marshal(map[string][]jwk.Key{"keys": {publicKey}})
	if err := errors.Join(privateErr, publicErr, os.MkdirAll("keys", 0o700)); err != nil {
		return nil, err
	}
	return private, errors.Join(os.WriteFile(publicFile, public, 0o600), os.WriteFile(privateFile, private, 0o600))
}
