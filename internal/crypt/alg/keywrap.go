package alg

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"slices"
)

// AES key wrap, RFC 3394. The buffer is the integrity register, then the key's
// 64-bit words; six rounds each mix the register with every word in turn.

const (
	wrapWord   = 8
	wrapRounds = 6
	wrapCheck  = "\xa6\xa6\xa6\xa6\xa6\xa6\xa6\xa6"
)

func keyWrap(keySize int) cipherSpec {
	return cipherSpec{seal: keyed(keySize, aes.NewCipher, wrap), open: keyed(keySize, aes.NewCipher, unwrap)}
}

func wrap(block cipher.Block, in []byte, _ Params) ([]byte, error) {
	if len(in) < 2*wrapWord || len(in)%wrapWord != 0 {
		return nil, fmt.Errorf("needs a multiple of 8 bytes, at least 16, not %d", len(in))
	}
	buffer, words := slices.Concat([]byte(wrapCheck), in), len(in)/wrapWord
	pair := make([]byte, aes.BlockSize)
	for step := range wrapRounds * words {
		mix(block.Encrypt, pair, buffer, 1+step%words)
		countStep(buffer, step)
	}
	return buffer, nil
}

func unwrap(block cipher.Block, in []byte, _ Params) ([]byte, error) {
	if len(in) < 3*wrapWord || len(in)%wrapWord != 0 {
		return nil, ErrDecrypt
	}
	buffer, words := slices.Clone(in), len(in)/wrapWord-1
	pair := make([]byte, aes.BlockSize)
	for step := wrapRounds*words - 1; step >= 0; step-- {
		countStep(buffer, step)
		mix(block.Decrypt, pair, buffer, 1+step%words)
	}
	if subtle.ConstantTimeCompare(buffer[:wrapWord], []byte(wrapCheck)) != 1 {
		return nil, ErrDecrypt
	}
	return buffer[wrapWord:], nil
}

// mix passes the register and one word through AES, by way of pair.
func mix(crypt func(dst, src []byte), pair, buffer []byte, index int) {
	register, word := buffer[:wrapWord], buffer[index*wrapWord:][:wrapWord]
	copy(pair, register)
	copy(pair[wrapWord:], word)
	crypt(pair, pair)
	copy(register, pair)
	copy(word, pair[wrapWord:])
}

func countStep(register []byte, step int) {
	binary.BigEndian.PutUint64(register, binary.BigEndian.Uint64(register)^uint64(step+1))
}
