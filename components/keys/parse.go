package keys

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/internal/textfile"
)

// parser remembers keys by their content. Stores look for a key at each use,
// so that rotation is immediate, but checking an RSA key takes a while.
type parser struct {
	parsed *lru.Cache[[sha256.Size]byte, jwk.Key]
}

func newParser() parser { return parser{newCache[[sha256.Size]byte, jwk.Key]()} }

// cachedKeys is how many keys a store remembers.
const cachedKeys = 1024

func newCache[K comparable, V any]() *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](cachedKeys) // fails only for a size below 1
	return cache
}

func (p parser) parse(content []byte) (jwk.Key, error) {
	sum := sha256.Sum256(content)
	if key, ok := p.parsed.Get(sum); ok {
		return key, nil
	}
	key, err := parse(content)
	if err == nil {
		p.parsed.Add(sum, key)
	}
	return key, err
}

// parse reads a JWK, PEM, or a symmetric key as hex, base64 or its own bytes.
// The libraries' errors are dropped, since they may quote the input.
func parse(content []byte) (jwk.Key, error) {
	text, _ := textfile.Decode(content) // nil for a binary key
	text = bytes.TrimSpace(text)
	switch {
	case len(bytes.TrimSpace(content)) == 0:
		return nil, errors.New("the key is empty")
	case bytes.Contains(text, []byte(`"kty"`)), bytes.HasPrefix(text, []byte("{")) && !slices.Contains([]int{16, 24, 32}, len(content)):
		key, err := jwk.ParseKey(text)
		if err != nil {
			return nil, errors.New("the key looks like a JWK but is not a valid one")
		}
		return key, nil
	case bytes.Contains(text, []byte("-----BEGIN")):
		return parsePEM(text)
	}
	return jwk.FromRaw(symmetricKey(content, string(text)))
}

func parsePEM(text []byte) (jwk.Key, error) {
	block, rest := pem.Decode(text)
	if block != nil && block.Type == "EC PARAMETERS" { // openssl ecparam writes these first
		block, _ = pem.Decode(rest)
	}
	if block == nil {
		return nil, errors.New("the key's PEM is cut short or damaged")
	}
	if block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "" {
		return nil, errors.New("the key is protected by a passphrase; remove it with openssl pkey")
	}
	key, err := jwk.ParseKey(pem.EncodeToMemory(block), jwk.WithPEM(true))
	if err != nil {
		return nil, errors.New("the PEM holds no usable key; it takes RSA of 2048 bits or more, EC or Ed25519, as PKCS#1, PKCS#8, SEC 1 or PKIX")
	}
	return key, nil
}

func symmetricKey(content []byte, text string) []byte {
	// Dapr reads 32 hex digits as base64, a usable AES-192 key, so that must not change.
	if key, err := hex.DecodeString(text); err == nil && len(key) > 16 {
		return key
	}
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if key, err := encoding.DecodeString(strings.TrimRight(text, "=")); err == nil && len(key) > 0 {
			return key
		}
	}
	// A key that was typed into an editor, which added a line end or a byte-order mark.
	if sizes := []int{16, 24, 32, 48, 64}; !slices.Contains(sizes, len(content)) && slices.Contains(sizes, len(text)) {
		return []byte(text)
	}
	return content
}
