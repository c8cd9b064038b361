package enc

import (
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sync"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/berth/berth/internal/crypt/alg"
)

// SegmentSize is the plaintext in each segment but the last.
const SegmentSize = 64 << 10

const tagSize = 16

// A buffer has room for a sealed segment and the first byte of the next.
type buffer [SegmentSize + tagSize + 1]byte

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// segmenter cuts a stream into pieces, and reads one byte ahead to know the last.
type segmenter struct {
	src    io.Reader
	size   int
	buffer *buffer

	segment []byte
	last    bool
	ahead   []byte // that byte, or nothing at the start
	spare   [1]byte
}

func newSegmenter(src io.Reader, size int) *segmenter {
	return &segmenter{src: src, size: size, buffer: buffers.Get().(*buffer)}
}

func (s *segmenter) release() { buffers.Put(s.buffer) }

// next avoids io.ReadFull, which reports a short last segment with the same
// error that an HTTP body has for a broken upload.
func (s *segmenter) next() error {
	filled := copy(s.buffer[:], s.ahead)
	for filled <= s.size {
		n, err := s.src.Read(s.buffer[filled : s.size+1])
		if filled += n; errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	s.segment, s.last = s.buffer[:min(filled, s.size)], filled <= s.size
	s.ahead = append(s.spare[:0], s.buffer[s.size])
	return nil
}

// A step seals or opens a segment in place.
type step func(aead cipher.AEAD, nonce, segment []byte) ([]byte, error)

func seal(aead cipher.AEAD, nonce, segment []byte) ([]byte, error) {
	return aead.Seal(segment[:0], nonce, segment, nil), nil
}

func open(aead cipher.AEAD, nonce, segment []byte) ([]byte, error) {
	plaintext, err := aead.Open(segment[:0], nonce, segment, nil)
	if err != nil {
		return nil, ErrAltered
	}
	return plaintext, nil
}

// transform writes the current segment and all that follow, each through apply.
func (s *segmenter) transform(dst io.Writer, m manifest, fileKey []byte, apply step) error {
	newAEAD := alg.NewGCM
	if m.Cipher == ChaCha20Poly1305 {
		newAEAD = chacha20poly1305.New
	}
	aead, err := newAEAD(derive(fileKey, m.NoncePrefix, "payload"))
	if err != nil {
		return err
	}
	nonce := make([]byte, aead.NonceSize())
	copy(nonce, m.NoncePrefix)
	for index := uint32(0); index < math.MaxUint32; index++ {
		binary.BigEndian.PutUint32(nonce[noncePrefixSize:], index)
		if s.last {
			nonce[len(nonce)-1] = 1
		}
		out, err := apply(aead, nonce, s.segment)
		if err != nil {
			return err
		}
		if _, err := dst.Write(out); err != nil || s.last {
			return err
		}
		if err := s.next(); err != nil {
			return err
		}
	}
	return errors.New("the message is over the format's limit of 256 TiB")
}
