package berth

import (
	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Response is the answer to [Invoke] or [Fetch].
type Response struct {
	Status int
	Header Header
	Body   []byte
}

// Invoke calls another app, of any kind. A reply is not an error, whatever its status.
//
// The call is not part of this handler's transaction: it does not see the
// handler's writes, is not undone, and repeats if the handler runs again.
func Invoke(appID string, r *Request) (*Response, error) {
	return send(abi.OpInvoke, &abi.Request{
		Peer: appID, Method: r.Method, Path: r.Path, Query: r.RawQuery, Header: r.Header, Body: r.Body, Tenant: r.Tenant,
	})
}

// Fetch sends an HTTP request. The URL's host, and that of every redirect, must
// be among the app's grants. Like [Invoke], it acts at once and may repeat.
func Fetch(method, url string, header Header, body []byte) (*Response, error) {
	return send(abi.OpFetch, &abi.Request{Method: method, Path: url, Header: header, Body: body})
}

func send(op abi.Op, request *abi.Request) (*Response, error) {
	var reply abi.Response
	if err := link.Call(op, request, &reply); err != nil {
		return nil, err
	}
	return &Response{Status: int(reply.Status), Header: reply.Header, Body: reply.Body}, nil
}
