// Package duplex serves an HTTP call whose reply is made from its request body
// as that arrives, in bounded memory and for any kind of client.
package duplex

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// HoldSize is how much of a reply is held back, so that a failure within it
	// still gets a status and a message. It covers all that Dapr accepts by default.
	HoldSize = 4<<20 + 128<<10
	// IdleTimeout ends a call whose client has stopped sending or reading.
	IdleTimeout = time.Minute
	// stallAfter is how long a write may wait before the client is taken for one
	// that will not read until it has sent everything.
	stallAfter = 100 * time.Millisecond
)

// Serve answers with what transform writes while it reads the request's body.
//
// If it fails before anything is sent, Serve returns the error for the caller
// to report. After that it breaks the connection off, by a panic with
// [http.ErrAbortHandler], so that no client can take a part for the whole.
func Serve(w http.ResponseWriter, r *http.Request, transform func(dst io.Writer, src io.Reader) error) error {
	e := &exchange{w: w, request: r, control: http.NewResponseController(w)}
	// HTTP/2 is always duplex, and says that this is not supported.
	_ = e.control.EnableFullDuplex()
	defer e.close()

	err := transform(e, e)
	switch {
	case err == nil && !e.streaming:
		w.Header().Set("Content-Length", strconv.Itoa(e.heldSize))
		if e.release() != nil {
			panic(http.ErrAbortHandler)
		}
	case err != nil && e.streaming:
		panic(http.ErrAbortHandler)
	case err != nil:
		e.drain()
	}
	return err
}

type exchange struct {
	w       http.ResponseWriter
	request *http.Request
	control *http.ResponseController

	held      [][]byte
	heldSize  int
	streaming bool
	stall     *time.Timer

	mu      sync.Mutex
	writing bool
	ended   bool   // the body has been read to its end
	spool   *spool // once set, it alone reads the body
}

func (e *exchange) Read(p []byte) (int, error) {
	e.mu.Lock()
	spool := e.spool
	e.mu.Unlock()
	if spool != nil {
		return spool.Read(p)
	}
	return e.readBody(p)
}

func (e *exchange) readBody(p []byte) (int, error) {
	e.mu.Lock()
	if e.ended {
		e.mu.Unlock()
		return 0, io.EOF
	}
	_ = e.control.SetReadDeadline(time.Now().Add(IdleTimeout))
	e.mu.Unlock()

	n, err := e.request.Body.Read(p)
	if err == io.EOF {
		e.mu.Lock()
		e.ended = true
		_ = e.control.SetReadDeadline(time.Time{})
		e.mu.Unlock()
	}
	return n, err
}

// drain reads on after a failure: a client that is still sending would
// otherwise see a reset connection in place of the error.
func (e *exchange) drain() {
	if _, err := io.CopyN(io.Discard, e, SpoolSize); !errors.Is(err, io.EOF) {
		e.w.Header().Set("Connection", "close")
	}
}

func (e *exchange) Write(p []byte) (int, error) {
	if !e.streaming {
		if e.heldSize+len(p) <= HoldSize {
			e.held, e.heldSize = append(e.held, bytes.Clone(p)), e.heldSize+len(p)
			return len(p), nil
		}
		if !e.request.ProtoAtLeast(1, 1) {
			return 0, fault.TooLarge.Errorf("a reply over %d MiB needs HTTP/1.1, which can show that it broke off", HoldSize>>20)
		}
		e.streaming = true
		if err := e.release(); err != nil {
			return 0, err
		}
	}
	return e.send(p)
}

func (e *exchange) release() error {
	e.w.Header().Set("Content-Type", "application/octet-stream")
	for _, piece := range e.held {
		if _, err := e.send(piece); err != nil {
			return err
		}
	}
	e.held = nil
	return nil
}

func (e *exchange) send(p []byte) (int, error) {
	_ = e.control.SetWriteDeadline(time.Now().Add(IdleTimeout))
	e.setWriting(true)
	defer e.setWriting(false)
	n, err := e.w.Write(p)
	if err != nil {
		return n, fmt.Errorf("the client stopped reading: %w", err)
	}
	return n, nil
}

func (e *exchange) setWriting(writing bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch e.writing = writing; {
	case !writing || e.ended || e.spool != nil:
	case e.stall == nil:
		e.stall = time.AfterFunc(stallAfter, e.stalled)
	default:
		e.stall.Reset(stallAfter)
	}
}

// stalled takes the rest of the body off the client's hands, so that it gets to reading.
func (e *exchange) stalled() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.writing || e.spool != nil {
		return
	}
	e.spool = startSpool(SpoolSize, func(p []byte) (int, error) {
		// While the client is sending, the write that waits for it is not idle.
		_ = e.control.SetWriteDeadline(time.Now().Add(IdleTimeout))
		return e.readBody(p)
	})
	if e.spool == nil {
		e.stall.Reset(stallAfter)
	}
}

func (e *exchange) close() {
	e.mu.Lock()
	spool := e.spool
	if spool != nil && !e.ended {
		e.ended = true
		_ = e.control.SetReadDeadline(time.Now()) // wakes the spool
	}
	e.mu.Unlock()
	if spool != nil {
		spool.close()
	}
	_ = e.control.SetWriteDeadline(time.Now().Add(IdleTimeout))
}
