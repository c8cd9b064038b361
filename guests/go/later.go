package berth

import (
	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// AfterCommit sends requests only if the handler commits, and so once however often it runs.
//
//	berth.AfterCommit{}.Fetch("POST", "https://mail.example.com/send", nil, body)
//
// The host stores the request with the handler's other effects, and sends it until it gets
// a status below 400. Each attempt has the same Idempotency-Key header.
type AfterCommit struct {
	// Retry is nil for twelve retries, five seconds apart.
	Retry *Retry
}

// Invoke is [Invoke], after the commit.
func (a AfterCommit) Invoke(appID string, r *Request) error {
	if appID == "" {
		return &abi.Error{Code: abi.CodeInvalid, Message: "the call names no app"}
	}
	return a.queue(abi.Request{Peer: appID, Method: r.Method, Path: r.Path, Query: r.RawQuery, Header: r.Header, Body: r.Body, Tenant: r.Tenant})
}

// Fetch is [Fetch], after the commit.
func (a AfterCommit) Fetch(method, url string, header Header, body []byte) error {
	return a.queue(abi.Request{Method: method, Path: url, Header: header, Body: body})
}

func (a AfterCommit) queue(request abi.Request) error {
	frame := abi.Later{Request: request}
	if a.Retry != nil {
		frame.OwnRetries, frame.RetryMillis, frame.MaxRetries = true, a.Retry.Interval.Milliseconds(), int64(a.Retry.Max)
	}
	return link.Call(abi.OpSendLater, &frame, nil)
}
