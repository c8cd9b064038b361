package berth

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// HandlerFunc answers a call. Returning an error discards its effects and what
// it wrote, and answers 500 unless the error is from [Errorf]. Answering with a
// status of 500 or more also discards its effects.
type HandlerFunc func(w ResponseWriter, r *Request) error

var routes []HandlerFunc

func init() { link.HandleFrame(abi.CallInvoke, serveInvoke) }

// HandleFunc registers a handler. Patterns are those of net/http's ServeMux,
// such as "POST /orders/{id}". One that is malformed or conflicts with another
// is reported when the module is deployed.
func HandleFunc(pattern string, handler HandlerFunc) {
	link.Manifest.Routes = append(link.Manifest.Routes, pattern)
	routes = append(routes, handler)
}

// Request is a call to a handler, or one to make with [Invoke] or [Fetch].
type Request struct {
	Method   string
	Path     string // percent-encoded
	RawQuery string
	Header   Header
	Body     []byte
	// Caller is the id of the app that made the call. The host vouches for it.
	Caller string
	// Tenant is whose call this is, if anyone's. A handler's state, events, jobs and calls are then that tenant's.
	Tenant string

	params []abi.Pair
}

// PathValue returns the value of a wildcard in the route's pattern.
func (r *Request) PathValue(name string) string { return valueOf(r.params, name) }

// Query parses the query string, leaving out malformed pairs.
func (r *Request) Query() url.Values {
	values, _ := url.ParseQuery(r.RawQuery)
	return values
}

// DecodeJSON reads the body into v. Returned from a handler, its error answers 400.
func (r *Request) DecodeJSON(v any) error {
	if err := json.Unmarshal(r.Body, v); err != nil {
		return Errorf(400, "the body is not the JSON expected: %w", err)
	}
	return nil
}

// ResponseWriter builds a reply, which is sent once the handler has committed.
// It must not be used after the handler has returned.
type ResponseWriter interface {
	Header() *Header
	// WriteHeader sets the status, which is otherwise 200.
	WriteHeader(status int)
	Write(b []byte) (int, error)
}

// WriteJSON answers with v as JSON.
func WriteJSON(w ResponseWriter, status int, v any) error {
	body, err := json.Marshal(v)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, err = w.Write(body)
	return err
}

// Errorf returns an error that answers with the given status and its text, from a route or an actor's method.
func Errorf(status int, format string, args ...any) error {
	return &statusError{status: status, error: fmt.Errorf(format, args...)}
}

type statusError struct {
	error
	status int
}

func (e *statusError) Unwrap() error { return e.error }

// statusOf returns the status of an error from [Errorf], here or in an actor that was called.
func statusOf(err error) int64 {
	if own, ok := errors.AsType[*statusError](err); ok {
		return int64(own.status)
	}
	if passedOn, ok := errors.AsType[*abi.Error](err); ok {
		return passedOn.Status
	}
	return 0
}

type responseWriter struct {
	frame  abi.Response
	header [4]abi.Pair
}

func (w *responseWriter) Header() *Header        { return (*Header)(&w.frame.Header) }
func (w *responseWriter) WriteHeader(status int) { w.frame.Status = int64(status) }

func (w *responseWriter) Write(b []byte) (int, error) {
	w.frame.Body = append(w.frame.Body, b...)
	return len(b), nil
}

// invocation is what one call needs, with room for the usual number of headers.
type invocation struct {
	request Request
	header  [12]abi.Pair
	params  [2]abi.Pair
}

var invocations = link.Slab[invocation]{Piece: 16}

// An instance serves one call at a time, so these two serve them all.
var (
	incoming abi.Request
	outgoing responseWriter
)

func serveInvoke(frame []byte) (abi.Frame, error) {
	call, in, w := &invocations.Take(1)[0], &incoming, &outgoing
	*in = abi.Request{Header: call.header[:0], Params: call.params[:0]}
	if err := abi.DecodeInPlace(frame, in); err != nil {
		return nil, err
	}
	call.request = Request{
		Method: in.Method, Path: in.Path, RawQuery: in.Query, Header: in.Header, Body: in.Body,
		Caller: in.Peer, Tenant: in.Tenant, params: in.Params,
	}
	// The body is always the writer's own copy. The header may be a handler's.
	w.frame = abi.Response{Header: w.header[:0], Body: w.frame.Body[:0]}
	err := routes[in.Route](w, &call.request)
	if err == nil {
		return &w.frame, nil
	}
	if status := statusOf(err); status != 0 {
		return &abi.Response{
			Status:   status,
			Header:   []abi.Pair{{Name: "Content-Type", Value: "text/plain; charset=utf-8"}},
			Body:     []byte(err.Error() + "\n"),
			Rollback: true,
		}, nil
	}
	return nil, err
}
