package enc

import (
	"bufio"
	"bytes"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	scheme          = "dapr.io/enc/v1"
	fileKeySize     = 32
	noncePrefixSize = 7
	maxHeaderSize   = 64 << 10
)

// Wrap is a way to wrap the file key. Its numbers are stored.
type Wrap int

// The wraps.
const (
	WrapAESKW Wrap = iota + 1
	WrapAES128CBC
	WrapAES192CBC
	WrapAES256CBC
	WrapRSA
)

var wrapNames = [...]string{"A256KW", "A128CBC-NOPAD", "A192CBC-NOPAD", "A256CBC-NOPAD", "RSA-OAEP-256"}

// String returns the algorithm's JOSE name.
func (w Wrap) String() string { return wrapNames[w-1] }

// ParseWrap reads an algorithm's name, or the aliases AES and RSA, in any letter case.
func ParseWrap(name string) (Wrap, error) {
	for i, known := range wrapNames {
		if strings.EqualFold(name, known) {
			return Wrap(i + 1), nil
		}
	}
	switch strings.ToUpper(name) {
	case "AES":
		return WrapAESKW, nil
	case "RSA":
		return WrapRSA, nil
	}
	return 0, fmt.Errorf("%.40q is no key wrap algorithm; there are AES, RSA, %s", name, strings.Join(wrapNames[:], ", "))
}

// Cipher is what seals the segments. Its numbers are stored.
type Cipher int

// The ciphers.
const (
	AESGCM Cipher = iota + 1
	ChaCha20Poly1305
)

// ParseCipher reads a cipher's name in any letter case. No name means AES-GCM.
func ParseCipher(name string) (Cipher, error) {
	switch strings.ToUpper(name) {
	case "", "AES-GCM", "AES256", "A256GCM":
		return AESGCM, nil
	case "CHACHA20-POLY1305":
		return ChaCha20Poly1305, nil
	}
	return 0, fmt.Errorf("%.40q is no cipher; there are AES-GCM (or AES256) and CHACHA20-POLY1305", name)
}

// WrappedKey is a message's file key, as its header holds it.
type WrappedKey struct {
	// Name is the key that unwraps it. It may be empty.
	Name  string `json:"k,omitempty"`
	Wrap  Wrap   `json:"kw"`
	Bytes []byte `json:"wfk"`
}

type manifest struct {
	WrappedKey
	Cipher      Cipher `json:"cph"`
	NoncePrefix []byte `json:"np"`
}

// header is the three lines before the segments.
type header struct {
	manifest
	signed []byte // the first two, as written
	mac    []byte
}

func derive(fileKey, salt []byte, purpose string) []byte {
	key, _ := hkdf.Key(sha256.New, fileKey, salt, purpose, 32) // fails only for a length over 8,160
	return key
}

func headerMAC(fileKey, signed []byte) []byte {
	mac := hmac.New(sha256.New, derive(fileKey, nil, "header"))
	mac.Write(signed)
	return mac.Sum(nil)
}

func (m manifest) writeHeader(dst io.Writer, fileKey []byte) error {
	line, err := json.Marshal(m)
	if err != nil {
		return err
	}
	text := fmt.Appendf(nil, "%s\n%s\n", scheme, line)
	text = append(base64.StdEncoding.AppendEncode(text, headerMAC(fileKey, text)), '\n')
	if len(text) > maxHeaderSize {
		return errHeaderSize
	}
	_, err = dst.Write(text)
	return err
}

var (
	errScheme     = errors.New("the data is not in the format " + scheme)
	errHeaderSize = fmt.Errorf("the header is over the limit of %d KiB", maxHeaderSize>>10)
	errHeader     = errors.New("the header is damaged")
)

func readHeader(src *bufio.Reader) (header, error) {
	var h header
	start, err := src.Peek(len(scheme) + 1)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return h, err
	case string(start) == scheme+"\r":
		return h, errors.New("the data was saved as text and its line ends were changed; it must be copied as binary")
	case string(start) != scheme+"\n":
		return h, errScheme
	}

	var text []byte
	for lines := 0; lines < 3; {
		piece, err := src.ReadSlice('\n')
		switch text = append(text, piece...); {
		case len(text) > maxHeaderSize:
			return h, errHeaderSize
		case err == nil:
			lines++
		case errors.Is(err, io.EOF):
			return h, ErrCut
		case !errors.Is(err, bufio.ErrBufferFull):
			return h, err
		}
	}
	lines := bytes.SplitAfter(text, []byte("\n"))
	h.signed = text[:len(text)-len(lines[2])]
	h.mac, err = base64.StdEncoding.Strict().AppendDecode(nil, lines[2])
	if err != nil || json.Unmarshal(lines[1], &h.manifest) != nil || len(h.NoncePrefix) != noncePrefixSize || len(h.Bytes) == 0 {
		return h, errHeader
	}
	if h.Wrap < WrapAESKW || h.Wrap > WrapRSA || h.Cipher < AESGCM || h.Cipher > ChaCha20Poly1305 {
		return h, fmt.Errorf("the header names key wrap %d and cipher %d, and one of them is unknown", h.Wrap, h.Cipher)
	}
	return h, nil
}
