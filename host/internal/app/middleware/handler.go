package middleware

import (
	"io"
	"maps"
	"net/http"
	"net/url"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Serve answers a request to an API through the pipeline.
func (p Pipeline) Serve(w http.ResponseWriter, r *http.Request, next http.Handler) {
	if err := p.serve(w, r, next); err != nil {
		fault.Write(w, err)
	}
}

func (p Pipeline) serve(w http.ResponseWriter, r *http.Request, next http.Handler) error {
	x := p.start(&app.Request{
		Method: r.Method, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, Header: r.Header,
		Body: app.Body{Stream: io.NopCloser(r.Body), Length: r.ContentLength},
	})
	x.host, x.proto, x.source = r.Host, r.Proto, r.RemoteAddr
	defer x.finish(true) //nolint:errcheck // there is an earlier error to return
	goOn, err := p.run(r.Context(), x)
	if err != nil {
		return err
	}
	if goOn {
		if r, err = x.rewrite(r); err != nil {
			return err
		}
		out := &replyWriter{ResponseWriter: w, x: x}
		next.ServeHTTP(out, r)
		if out.WriteHeader(http.StatusOK); out.err != nil || !x.buffered {
			return out.err
		}
	}
	response, err := x.answer()
	if err == nil {
		response.Write(w)
	}
	return err
}

// rewrite returns the request as the steps have left it.
func (x *exchange) rewrite(r *http.Request) (*http.Request, error) {
	path, err := url.PathUnescape(x.request.Path)
	if err != nil {
		return nil, fault.Malformed.Wrap(err)
	}
	r = r.WithContext(r.Context())
	r.Method, r.URL = x.request.Method, &url.URL{Path: path, RawQuery: x.request.Query}
	if r.URL.EscapedPath() != x.request.Path {
		r.URL.RawPath = x.request.Path
	}
	r.RequestURI = r.URL.RequestURI()
	if x.request.Body.Stream == nil {
		r.Body, r.ContentLength = x.request.Body.Reader()
	}
	return r, nil
}

// replyWriter shows a reply to the waiting steps before it is sent: all of it
// if one asked for that, and otherwise its head, after which it streams.
type replyWriter struct {
	http.ResponseWriter
	x             *exchange
	started, sent bool
	err           error
}

func (w *replyWriter) Header() http.Header {
	if w.sent {
		return w.ResponseWriter.Header() // for trailers
	}
	return w.x.header
}

func (w *replyWriter) WriteHeader(status int) {
	if w.started {
		return
	}
	if w.started, w.x.status = true, status; w.x.buffered {
		return
	}
	if w.err = w.x.finish(false); w.err == nil {
		maps.Copy(w.ResponseWriter.Header(), w.x.header)
		w.ResponseWriter.WriteHeader(status)
		w.sent = true
	}
}

func (w *replyWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if w.sent {
		return w.ResponseWriter.Write(p)
	}
	if w.err == nil {
		w.x.body, w.err = w.x.appendBody(w.x.body, p)
	}
	if w.err != nil {
		return 0, w.err
	}
	return len(p), nil
}

func (w *replyWriter) FlushError() error {
	if w.WriteHeader(http.StatusOK); !w.sent {
		return nil
	}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w *replyWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (x *exchange) appendBody(body, more []byte) ([]byte, error) {
	if int64(len(body)+len(more)) > x.maxBody {
		return nil, fault.TooLarge.Errorf("a body that middleware holds is limited to %d bytes", x.maxBody)
	}
	return append(body, more...), nil
}
