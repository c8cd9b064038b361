package grpcwire

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/wire/fault"
)

// SetTarget gives a request the path and the query of a gRPC caller's method, which is cleaned as in Dapr.
func SetTarget(request *app.Request, method, query string) error {
	if strings.ContainsFunc(method, func(r rune) bool { return r == '#' || r == '?' || r < ' ' || r == 0x7f }) {
		return fault.Malformed.Errorf("invalid method %.200q: it may not hold #, ? or a control character; a query goes in the HTTP extension", method)
	}
	method = path.Clean("/" + method)
	request.Path, request.Query = (&url.URL{Path: method}).EscapedPath(), escapeQuery(query)
	verbatim := url.Values{}
	// Escapes that hide a ".." stay text for every app, so that a policy and an app cannot read them differently.
	if decoded, err := url.PathUnescape(method); err == nil && decoded != method && !hasDotSegment(decoded) {
		request.Path = (&url.URL{Path: decoded, RawPath: method}).EscapedPath()
		verbatim.Set("method", method)
	}
	if request.Query != query {
		verbatim.Set("query", query)
	}
	if delete(request.Header, app.VerbatimHeader); len(verbatim) > 0 {
		request.Header.Set(app.VerbatimHeader, verbatim.Encode())
	}
	return nil
}

// Target is the reverse of [SetTarget]. It believes the header only as far as that spells the path and the query that were judged.
func Target(request *app.Request) (method, query string, err error) {
	if method, err = url.PathUnescape(request.Path); err != nil {
		return "", "", fault.Malformed.Wrap(err)
	}
	query = request.Query
	if header := request.Header.Get(app.VerbatimHeader); header != "" {
		verbatim, _ := url.ParseQuery(header) // what cannot be read matches nothing
		if decoded, _ := url.PathUnescape(verbatim.Get("method")); decoded == method {
			method = verbatim.Get("method")
		}
		if escapeQuery(verbatim.Get("query")) == query {
			query = verbatim.Get("query")
		}
	}
	return method, query, nil
}

func hasDotSegment(decoded string) bool {
	segments := strings.FieldsFunc(decoded, func(r rune) bool { return r == '/' || r == '\\' })
	return slices.Contains(segments, ".") || slices.Contains(segments, "..")
}

// escapeQuery escapes only the bytes that could not be sent in a request's first line.
func escapeQuery(query string) string {
	var escaped strings.Builder
	for _, b := range []byte(query) {
		if b <= ' ' || b > '~' || b == '#' {
			fmt.Fprintf(&escaped, "%%%02X", b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return escaped.String()
}
