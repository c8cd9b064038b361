package app

import (
	"io"
	"maps"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/wire/fault"
)

// streamIdle is how long a streamed body may stall, in either direction.
const streamIdle = 5 * time.Minute

// ReadBody takes over the body of a request that a front door is serving.
// The caller closes it before its handler returns.
func ReadBody(w http.ResponseWriter, r *http.Request) (Body, error) {
	if r.ContentLength == 0 {
		return Body{}, nil
	}
	body, err := NewBody(r.Body, r.ContentLength)
	if err != nil {
		return Body{}, fault.Malformed.Errorf("the body could not be read: %w", err)
	}
	if body.Stream != nil {
		body.Stream = &incoming{body: r.Body, control: http.NewResponseController(w)}
	}
	return body, nil
}

// incoming trades the server's limit on a whole request for one on each read.
// It leaves closing to the server, which would otherwise wait for the rest of the body.
type incoming struct {
	body    io.Reader
	control *http.ResponseController
	ended   atomic.Bool
}

func (in *incoming) Read(p []byte) (int, error) {
	if !in.ended.Load() {
		_ = in.control.SetReadDeadline(time.Now().Add(streamIdle)) // a test recorder has none
	}
	n, err := in.body.Read(p)
	if err != nil {
		in.ended.Store(true)
	}
	return n, err
}

func (in *incoming) Close() error {
	in.ended.Store(true)
	return nil
}

// WriteAll sends a reply that is in memory.
func WriteAll(w http.ResponseWriter, status int, body []byte) {
	// The server holds a shorter one until the handler returns, and counts it itself.
	if len(body) > 2048 {
		w.Header()["Content-Length"] = []string{strconv.Itoa(len(body))}
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(streamIdle)) // a test recorder has none
	}
	w.WriteHeader(status)
	_, _ = w.Write(body) // a client that has gone cannot be told
}

var copyBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// Write sends the response and closes its body. A stream is passed on as it
// arrives, and if it breaks, so does the connection: the client must not take
// part of a reply for all of it.
func (r *Response) Write(w http.ResponseWriter) {
	defer r.Body.Close()
	header := w.Header()
	maps.Copy(header, r.Header)
	if _, typed := header["Content-Type"]; !typed {
		header["Content-Type"] = nil // or the server would guess one
	}
	if r.Body.Stream == nil && len(r.Trailer) == 0 {
		WriteAll(w, r.Status, r.Body.Bytes)
		return
	}

	// Only here: in full duplex, the server does not tell a client whose body
	// was left unread that its connection cannot be used again.
	control := http.NewResponseController(w)
	_ = control.EnableFullDuplex() // not every writer can be asked
	w.WriteHeader(r.Status)
	buffer := copyBuffers.Get().(*[32 << 10]byte)
	defer copyBuffers.Put(buffer)
	stream, _ := r.Body.Reader()
	for err := error(nil); err != io.EOF; { //nolint:errorlint // an EOF that is wrapped is a stream that broke
		if err != nil || control.Flush() != nil {
			panic(http.ErrAbortHandler)
		}
		var n int
		n, err = stream.Read(buffer[:])
		_ = control.SetWriteDeadline(time.Now().Add(streamIdle))
		if _, err := w.Write(buffer[:n]); err != nil {
			return
		}
	}
	for name, values := range r.Trailer {
		header[http.TrailerPrefix+name] = values
	}
}
