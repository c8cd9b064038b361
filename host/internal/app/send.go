package app

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// NewHTTPTransport returns a transport that passes messages on as they are.
func NewHTTPTransport() *http.Transport {
	return &http.Transport{
		DialContext:         (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
		TLSHandshakeTimeout: 10 * time.Second,
		DisableCompression:  true,
		MaxIdleConns:        1024,
		MaxIdleConnsPerHost: 256,
		// Below the five seconds after which Node and others hang up, so that a
		// request is never sent into a connection that the app is closing.
		IdleConnTimeout:        4 * time.Second,
		MaxResponseHeaderBytes: 1 << 20,
	}
}

// SendHTTP makes the request under a base URL, streaming in both directions.
// It follows no redirect.
func SendHTTP(ctx context.Context, transport http.RoundTripper, base *url.URL, request *Request) (*Response, error) {
	target := *base
	target.RawPath, target.RawQuery = strings.TrimSuffix(base.EscapedPath(), "/")+request.Path, request.Query
	var err error
	if target.Path, err = url.PathUnescape(target.RawPath); err != nil {
		return nil, fault.Malformed.Wrap(err)
	}

	header := request.Header
	if _, named := header["User-Agent"]; !named {
		header["User-Agent"] = nil // or the transport would name itself
	}
	if trace := telemetry.Headers(ctx); trace.Parent != "" {
		header["Traceparent"] = []string{trace.Parent}
		if delete(header, "Tracestate"); trace.State != "" {
			header["Tracestate"] = []string{trace.State}
		}
	}
	AddBaggage(ctx, header)
	out := (&http.Request{Method: request.Method, URL: &target, Header: header}).WithContext(ctx)
	out.Body, out.ContentLength = request.Body.Reader()

	in, err := transport.RoundTrip(out)
	if err != nil {
		return nil, blameHangUp(err)
	}
	StripHopByHop(in.Header)
	if in.Trailer == nil && in.ContentLength < 0 {
		in.Trailer = http.Header{} // for trailers that were not announced
	}
	response := &Response{Status: in.StatusCode, Header: in.Header, Trailer: in.Trailer}
	if in.StatusCode == http.StatusSwitchingProtocols {
		response.Body = Body{Stream: in.Body, Length: -1} // the connection itself
		return response, nil
	}
	if request.Method == http.MethodHead {
		return response, in.Body.Close() // its length is that of a body that is not sent
	}
	response.Body, err = NewBody(in.Body, in.ContentLength)
	return response, blameHangUp(err)
}

// hangUps are how net/http says that the server has closed the connection. It exports none of these errors.
var hangUps = []string{
	"http: server closed idle connection",
	"http2: server sent GOAWAY",
	"http2: Transport: cannot retry",
	"http2: client conn",
}

// blameHangUp marks a call that broke off, where [fault.BlameOf] could not tell.
func blameHangUp(err error) error {
	if err == nil || fault.BlameOf(err) != fault.Handler {
		return err
	}
	if errors.Is(err, net.ErrClosed) || slices.ContainsFunc(hangUps, func(text string) bool { return strings.Contains(err.Error(), text) }) {
		return fault.Interruption.On(err)
	}
	return err
}
