// Package enc streams messages in the format dapr.io/enc/v1: a header with a
// wrapped file key, then segments of 64 KiB that are each authenticated.
package enc

import (
	"bufio"
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"errors"
	"io"
)

// Errors for a message that cannot be trusted.
var (
	ErrCut      = errors.New("the message is cut short")
	ErrAltered  = errors.New("the message was altered, reordered or cut short")
	ErrWrongKey = errors.New("the key is not the message's, or the header was altered")
)

// Wrapper wraps a file key.
type Wrapper func(fileKey []byte) (WrappedKey, error)

// Encrypt writes all of src to dst as one message, under a fresh file key.
func Encrypt(dst io.Writer, src io.Reader, cipher Cipher, wrap Wrapper) error {
	fileKey := make([]byte, fileKeySize)
	rand.Read(fileKey)
	wrapped, err := wrap(fileKey)
	if err != nil {
		return err
	}
	in := newSegmenter(src, SegmentSize)
	defer in.release()
	if err := in.next(); err != nil {
		return err
	}
	m := manifest{wrapped, cipher, nonEmptyMark(fileKey)}
	empty := len(in.segment) == 0
	if empty {
		rand.Read(m.NoncePrefix)
	}
	if err := m.writeHeader(dst, fileKey); err != nil || empty {
		return err
	}
	return in.transform(dst, m, fileKey, seal)
}

// nonEmptyMark is the nonce prefix of a message that has segments.
//
// In this format an empty message is only a header, so any message that is cut
// right after its header passes for an empty one. The prefix is authenticated
// and need only look random, so it can carry the missing bit unseen by Dapr.
func nonEmptyMark(fileKey []byte) []byte {
	return derive(fileKey, nil, "berth non-empty")[:noncePrefixSize]
}

// Message is an encrypted message whose header has been read.
type Message struct {
	header
	rest    *bufio.Reader
	fileKey []byte
}

// Open reads the header. Call [Message.Unlock] next.
func Open(src io.Reader) (*Message, error) {
	rest := bufio.NewReader(src)
	h, err := readHeader(rest)
	if err != nil {
		return nil, err
	}
	return &Message{header: h, rest: rest}, nil
}

// Key returns the wrapped file key. Until Unlock succeeds, it is only a claim.
func (m *Message) Key() WrappedKey { return m.WrappedKey }

// Unlock checks the header with the unwrapped file key, or returns [ErrWrongKey].
func (m *Message) Unlock(fileKey []byte) error {
	if len(fileKey) != fileKeySize || !hmac.Equal(m.mac, headerMAC(fileKey, m.signed)) {
		return ErrWrongKey
	}
	m.fileKey = fileKey
	return nil
}

// Decrypt writes each segment once it is verified. After an error, what has
// been written is a true beginning of the message, but not all of it.
func (m *Message) Decrypt(dst io.Writer) error {
	if m.fileKey == nil {
		return ErrWrongKey
	}
	in := newSegmenter(m.rest, SegmentSize+tagSize)
	defer in.release()
	switch err := in.next(); {
	case err != nil:
		return err
	case len(in.segment) > 0:
		return in.transform(dst, m.manifest, m.fileKey, open)
	case bytes.Equal(m.NoncePrefix, nonEmptyMark(m.fileKey)):
		return ErrCut
	}
	return nil
}

// Rewrap writes the message under another key. Only the header changes; the
// segments are verified as they are copied, so that damage is not passed on
// just before the old key is thrown away.
func (m *Message) Rewrap(dst io.Writer, wrap Wrapper) (err error) {
	if m.fileKey == nil {
		return ErrWrongKey
	}
	rewrapped := m.manifest
	if rewrapped.WrappedKey, err = wrap(m.fileKey); err != nil {
		return err
	}
	if err := rewrapped.writeHeader(dst, m.fileKey); err != nil {
		return err
	}
	m.rest = bufio.NewReader(io.TeeReader(m.rest, dst))
	return m.Decrypt(io.Discard)
}
