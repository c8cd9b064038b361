package ingress

import (
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// maxHeld bounds all request bodies together, unless the limit for one is higher.
	maxHeld = 256 << 20
	// smallBody is the part of each body that does not count, so that large ones cannot shut out the usual.
	smallBody = 64 << 10
	// replyPiece is what a client must take of a reply within the timeout.
	replyPiece = 64 << 10
)

var (
	errSlow = fault.Kind{Code: "ERR_REQUEST_TIMEOUT", HTTP: http.StatusRequestTimeout}
	errFull = fault.Busy.Errorf("the port holds as many request bodies as it may")
)

// readBody takes in a whole body before an app hears of it, so that a slow client holds no instance, and no connection to an app.
func (p *Port) readBody(w http.ResponseWriter, r *http.Request) (body []byte, release func(), err error) {
	in := &heldReader{from: http.MaxBytesReader(w, r.Body, p.limits.MaxBody), total: &p.held, limit: max(maxHeld, p.limits.MaxBody)}
	if r.ContentLength != 0 && r.ContentLength <= p.limits.MaxBody {
		body, err = io.ReadAll(in)
	}
	switch _, over := errors.AsType[*http.MaxBytesError](err); {
	case over || r.ContentLength > p.limits.MaxBody:
		err = fault.TooLarge.Errorf("the body is over the limit of %d bytes (--ingress-max-body)", p.limits.MaxBody)
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errSlow.Errorf("the request took more than %v to arrive (--ingress-timeout)", p.limits.Timeout)
	}
	return body, in.release, fault.Malformed.Wrap(err)
}

// heldReader counts what has really arrived, since a length is only a claim.
type heldReader struct {
	from                 io.Reader
	total                *atomic.Int64
	limit, read, counted int64
}

func (h *heldReader) Read(p []byte) (int, error) {
	n, err := h.from.Read(p)
	h.read += int64(n)
	if more := h.read - smallBody - h.counted; more > 0 {
		if h.counted += more; h.total.Add(more) > h.limit {
			return n, errFull
		}
	}
	return n, err
}

func (h *heldReader) release() { h.total.Add(-h.counted) }

// pacedWriter cuts off a client that does not take its reply. The app may take as long as it likes between writes.
type pacedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration
}

// Unwrap lets an [http.ResponseController] through.
func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// Setting a deadline fails only on a connection that has gone, which the write then finds.
func (w *pacedWriter) allow() { _ = w.control.SetWriteDeadline(time.Now().Add(w.timeout)) }
func (w *pacedWriter) rest()  { _ = w.control.SetWriteDeadline(time.Time{}) }

func (w *pacedWriter) Write(p []byte) (written int, err error) {
	defer w.rest()
	for piece := range slices.Chunk(p, replyPiece) {
		w.allow()
		n, err := w.ResponseWriter.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

// FlushError is what an [http.ResponseController] flushes with.
func (w *pacedWriter) FlushError() error {
	w.allow()
	defer w.rest()
	return w.control.Flush()
}
