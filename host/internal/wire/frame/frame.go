// Package frame carries messages in a streamed body. Each is a kind, a 32-bit length and the content.
package frame

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/berth/berth/host/internal/wire/fault"
)

// Kind says what a frame holds.
type Kind byte

// A reply is its headers, if it has any, then its messages, and then its end.
const (
	Message Kind = iota
	Headers
	End
	// Pulse is empty, and keeps a quiet stream from being taken for a stalled one.
	Pulse
)

const headSize = 5

// Append appends one frame to dst.
func Append(dst []byte, kind Kind, content []byte) []byte {
	dst = slices.Grow(dst, headSize+len(content))
	return append(binary.BigEndian.AppendUint32(append(dst, byte(kind)), uint32(len(content))), content...)
}

// Read returns the next frame other than a pulse, or io.EOF between frames.
func Read(from io.Reader, limit int) (kind Kind, content []byte, err error) {
	for kind = Pulse; kind == Pulse; {
		var head [headSize]byte
		if _, err := io.ReadFull(from, head[:]); err != nil {
			return 0, nil, err
		}
		length := int64(binary.BigEndian.Uint32(head[1:]))
		if kind = Kind(head[0]); kind > Pulse {
			return 0, nil, fault.Malformed.Errorf("the body is not a proxied call")
		}
		if length > int64(limit) {
			return 0, nil, fault.TooLarge.Errorf("a message of %d bytes is over the limit of %d", length, limit)
		}
		// The length is only a claim, so memory follows what really arrives.
		if content, err = io.ReadAll(io.LimitReader(from, length)); err == nil && int64(len(content)) < length {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return 0, nil, err
		}
	}
	return kind, content, nil
}
