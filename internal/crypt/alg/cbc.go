package alg

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"slices"
)

func cbc(keySize int) cipherSpec {
	return cipherSpec{nonceSize: aes.BlockSize, seal: keyed(keySize, aes.NewCipher, sealPadded), open: keyed(keySize, aes.NewCipher, openPadded)}
}

func cbcUnpadded(keySize int) cipherSpec {
	return cipherSpec{nonceSize: aes.BlockSize, seal: keyed(keySize, aes.NewCipher, sealBlocks), open: keyed(keySize, aes.NewCipher, openBlocks)}
}

func sealBlocks(block cipher.Block, in []byte, p Params) ([]byte, error) {
	if len(in)%aes.BlockSize != 0 {
		return nil, fmt.Errorf("needs a multiple of %d bytes, not %d", aes.BlockSize, len(in))
	}
	out := make([]byte, len(in))
	cipher.NewCBCEncrypter(block, p.Nonce).CryptBlocks(out, in)
	return out, nil
}

func openBlocks(block cipher.Block, in []byte, p Params) ([]byte, error) {
	if len(in)%aes.BlockSize != 0 {
		return nil, ErrDecrypt
	}
	out := make([]byte, len(in))
	cipher.NewCBCDecrypter(block, p.Nonce).CryptBlocks(out, in)
	return out, nil
}

// sealPadded pads as PKCS #7 does.
func sealPadded(block cipher.Block, in []byte, p Params) ([]byte, error) {
	padding := aes.BlockSize - len(in)%aes.BlockSize
	return sealBlocks(block, slices.Concat(in, bytes.Repeat([]byte{byte(padding)}, padding)), p)
}

func openPadded(block cipher.Block, in []byte, p Params) ([]byte, error) {
	out, err := openBlocks(block, in, p)
	if err != nil || len(out) == 0 {
		return nil, ErrDecrypt
	}
	// In constant time, so that timing does not say which byte was wrong.
	padding := out[len(out)-1]
	good := subtle.ConstantTimeLessOrEq(1, int(padding)) & subtle.ConstantTimeLessOrEq(int(padding), aes.BlockSize)
	for i := 1; i <= aes.BlockSize; i++ {
		good &= subtle.ConstantTimeLessOrEq(int(padding)+1, i) | subtle.ConstantTimeByteEq(out[len(out)-i], padding)
	}
	if good != 1 {
		return nil, ErrDecrypt
	}
	return out[:len(out)-int(padding)], nil
}

// cbcHMAC is RFC 7518, section 5.2. The MAC key, the AES key and the tag are
// each half as long as the hash.
func cbcHMAC(hash crypto.Hash) cipherSpec {
	half := hash.Size() / 2
	build := func(key []byte) (macThenKey, error) {
		block, err := aes.NewCipher(key[half:])
		return macThenKey{hash, key[:half], block}, err
	}
	return cipherSpec{
		nonceSize: aes.BlockSize, tagSize: half, associates: true,
		seal: keyed(2*half, build, macThenKey.seal), open: keyed(2*half, build, macThenKey.open),
	}
}

// macThenKey is the two halves of a CBC-HMAC key.
type macThenKey struct {
	hash   crypto.Hash
	macKey []byte
	block  cipher.Block
}

func (k macThenKey) tag(ciphertext []byte, p Params) []byte {
	mac := hmac.New(k.hash.New, k.macKey)
	mac.Write(p.AssociatedData)
	mac.Write(p.Nonce)
	mac.Write(ciphertext)
	mac.Write(binary.BigEndian.AppendUint64(nil, 8*uint64(len(p.AssociatedData))))
	return mac.Sum(nil)[:len(k.macKey)]
}

func (k macThenKey) seal(in []byte, p Params) ([]byte, error) {
	ciphertext, err := sealPadded(k.block, in, p)
	return append(ciphertext, k.tag(ciphertext, p)...), err
}

func (k macThenKey) open(in []byte, p Params) ([]byte, error) {
	ciphertext := in[:len(in)-len(p.Tag)]
	if !hmac.Equal(p.Tag, k.tag(ciphertext, p)) {
		return nil, ErrDecrypt
	}
	return openPadded(k.block, ciphertext, p)
}
