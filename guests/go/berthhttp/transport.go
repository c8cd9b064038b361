package berthhttp

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

// Transport is an [http.RoundTripper] that sends with [berth.Fetch], so the app needs a grant for the host.
// The host follows redirects itself, and holds both bodies in memory.
type Transport struct {
	// AppID, if set, has every request go to that app with [berth.Invoke], whatever host its URL has.
	AppID string
}

// RoundTrip implements [http.RoundTripper].
func (t Transport) RoundTrip(r *http.Request) (_ *http.Response, err error) {
	var body []byte
	if r.Body != nil {
		defer r.Body.Close()
		if body, err = io.ReadAll(r.Body); err != nil {
			return nil, err
		}
	}
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	var reply *berth.Response
	if method, header := cmp.Or(r.Method, http.MethodGet), headerList(r.Header); t.AppID == "" {
		reply, err = berth.Fetch(method, r.URL.String(), header, body)
	} else {
		reply, err = berth.Invoke(t.AppID, &berth.Request{Method: method, Path: r.URL.EscapedPath(), RawQuery: r.URL.RawQuery, Header: header, Body: body})
	}
	if err != nil {
		return nil, err
	}
	return &http.Response{
		Status: strconv.Itoa(reply.Status) + " " + http.StatusText(reply.Status), StatusCode: reply.Status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Request: r,
		Header: headerMap(reply.Header), Body: io.NopCloser(bytes.NewReader(reply.Body)), ContentLength: int64(len(reply.Body)),
	}, nil
}
