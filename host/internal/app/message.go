package app

import (
	"bytes"
	"errors"
	"io"
	"net/http"

	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Request is a call to an app. Calls of every protocol take HTTP's shape.
type Request struct {
	Method string
	Path   string // percent-encoded, with its leading slash
	Query  string
	Header http.Header
	Body   Body
	// Caller and its TrustDomain are set by the host, and never from anything that the caller sent.
	Caller      scope.Identity
	TrustDomain string
	// Tenant is whose call this is, if anyone's. The caller's host judges the right to name it.
	Tenant string
}

// Response answers a [Request].
type Response struct {
	Status int
	Header http.Header
	Body   Body
	// Trailer is complete once the body has been read.
	Trailer http.Header
}

// Body is either in memory, and so can be sent again, or a stream that is read once.
type Body struct {
	Bytes  []byte
	Stream io.ReadCloser
	// Length is the stream's, or -1 if that is not known.
	Length int64
}

// smallBody is the size up to which holding a body costs less than streaming it.
const smallBody = 32 << 10

// NewBody takes over a stream of the given length, which may be -1.
// It reads a small one at once.
func NewBody(stream io.ReadCloser, length int64) (Body, error) {
	body := Body{Stream: stream, Length: length}
	if length < 0 || length > smallBody {
		return body, nil
	}
	_, err := body.Buffer(smallBody)
	return body, err
}

// Buffer brings the body into memory, unless it is over the limit.
func (b *Body) Buffer(limit int64) ([]byte, error) {
	if int64(len(b.Bytes)) > limit || b.Stream != nil && b.Length > limit {
		return nil, tooLarge(limit)
	}
	if b.Stream == nil {
		return b.Bytes, nil
	}
	defer b.Stream.Close()
	var data []byte
	var err error
	if b.Length >= 0 && b.Length <= smallBody {
		data = make([]byte, b.Length)
		_, err = io.ReadFull(b.Stream, data)
	} else {
		// A larger length is only a claim, so memory follows what really arrives.
		data, err = io.ReadAll(io.LimitReader(b.Stream, limit+1))
	}
	if int64(len(data)) > limit {
		return nil, tooLarge(limit)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, err
	}
	*b = Body{Bytes: data}
	return data, nil
}

func tooLarge(limit int64) error {
	return fault.TooLarge.Errorf("the body is over the limit of %d bytes", limit)
}

// Reader returns the body as a stream, with its length or -1.
func (b *Body) Reader() (io.ReadCloser, int64) {
	switch {
	case b.Stream != nil:
		return b.Stream, b.Length
	case len(b.Bytes) == 0:
		return http.NoBody, 0
	}
	return io.NopCloser(bytes.NewReader(b.Bytes)), int64(len(b.Bytes))
}

// Close frees a stream. It may be called on any body.
func (b *Body) Close() {
	if b.Stream != nil {
		b.Stream.Close()
	}
}

// OnClose calls done when the body has been closed, or now if it is in memory.
func (b *Body) OnClose(done func()) {
	if b.Stream == nil {
		done()
		return
	}
	b.Stream = &notifyingStream{ReadCloser: b.Stream, done: done}
}

type notifyingStream struct {
	io.ReadCloser
	done func()
}

func (s *notifyingStream) Close() error {
	if done := s.done; done != nil {
		s.done = nil
		defer done()
	}
	return s.ReadCloser.Close()
}
