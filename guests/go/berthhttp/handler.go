// Package berthhttp lets a guest use routers and API clients that are written for net/http.
//
//	func init() { berthhttp.Handle("/", router) }
//
//	var client = &http.Client{Transport: berthhttp.Transport{}}
//
// It is a package of its own because net/http makes a module several times larger.
package berthhttp

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	berth "github.com/berth/berth/guests/go"
)

// Handle has a handler answer the calls that match a pattern of [berth.HandleFunc]. The handler sees the whole path.
// Its reply is sent once it has returned and committed. A status of 500 or more discards its effects.
func Handle(pattern string, handler http.Handler) {
	berth.HandleFunc(pattern, func(w berth.ResponseWriter, r *berth.Request) error {
		request, err := requestOf(r)
		if err != nil {
			return berth.Errorf(http.StatusBadRequest, "%w", err)
		}
		reply := &responseWriter{to: w, header: http.Header{}}
		handler.ServeHTTP(reply, request)
		reply.WriteHeader(http.StatusOK)
		return nil
	})
}

type callKey struct{}

// Call returns the call that a request came from, which has its caller and its tenant.
// It returns nil for a request that did not come through [Handle].
func Call(r *http.Request) *berth.Request {
	call, _ := r.Context().Value(callKey{}).(*berth.Request)
	return call
}

func requestOf(r *berth.Request) (*http.Request, error) {
	path, err := url.PathUnescape(r.Path)
	if err != nil {
		return nil, err
	}
	target := &url.URL{Path: path, RawQuery: r.RawQuery}
	if target.EscapedPath() != r.Path { // routers take a RawPath as a sign that it matters
		target.RawPath = r.Path
	}
	request := &http.Request{
		Method: r.Method, URL: target, RequestURI: target.RequestURI(), Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: headerMap(r.Header), Body: io.NopCloser(bytes.NewReader(r.Body)), ContentLength: int64(len(r.Body)),
		Host: cmp.Or(r.Header.Get("X-Forwarded-Host"), "localhost"),
	}
	if hops := r.Header.Values("X-Forwarded-For"); len(hops) > 0 {
		last := hops[len(hops)-1]
		request.RemoteAddr = net.JoinHostPort(strings.TrimSpace(last[strings.LastIndex(last, ",")+1:]), "0")
	}
	return request.WithContext(context.WithValue(context.Background(), callKey{}, r)), nil
}

func headerMap(list berth.Header) http.Header {
	header := make(http.Header, len(list))
	for _, pair := range list {
		header.Add(pair.Name, pair.Value)
	}
	return header
}

func headerList(header http.Header) (list berth.Header) {
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			list.Add(name, value)
		}
	}
	return list
}

type responseWriter struct {
	to     berth.ResponseWriter
	header http.Header
	// Once the status is set, changes to header are ignored, as in net/http.
	statusSet, needsType bool
}

func (w *responseWriter) Header() http.Header { return w.header }

func (w *responseWriter) WriteHeader(status int) {
	if w.statusSet || status < http.StatusOK {
		return
	}
	_, typed := w.header["Content-Type"]
	w.statusSet, w.needsType = true, !typed && w.header.Get("Content-Encoding") == ""
	*w.to.Header() = headerList(w.header)
	w.to.WriteHeader(status)
}

func (w *responseWriter) Write(b []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if w.needsType && len(b) > 0 {
		w.needsType = false
		w.to.Header().Set("Content-Type", http.DetectContentType(b))
	}
	return w.to.Write(b)
}

// Flush implements [http.Flusher], which some middleware insists on. Nothing is sent before the commit.
func (w *responseWriter) Flush() { w.WriteHeader(http.StatusOK) }
