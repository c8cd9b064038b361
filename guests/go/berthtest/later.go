package berthtest

import (
	"slices"
	"strconv"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

// Sent is a request that a handler had sent after its commit.
type Sent struct {
	// AppID is empty for an HTTP request, whose Path is then its whole URL.
	AppID string
	berth.Request
}

// SentAfterCommit returns the requests that committed handlers have queued with [berth.AfterCommit], in order.
func (h *Host) SentAfterCommit() []Sent { return slices.Clone(h.sent) }

func init() {
	provide(abi.OpSendLater, func(h *Host, in *abi.Later) (abi.Frame, *abi.Error) {
		r := in.Request
		var refusal *abi.Error
		if r.Peer != "" {
			if r.Tenant, refusal = h.owner.forCall(r.Tenant); refusal != nil {
				return nil, refusal
			}
		}
		sent := Sent{r.Peer, berth.Request{Method: r.Method, Path: r.Path, RawQuery: r.Query, Header: r.Header, Body: r.Body, Tenant: r.Tenant}}
		if sent.Header.Get(abi.IdempotencyKey) == "" {
			sent.Header.Set(abi.IdempotencyKey, strconv.FormatInt(h.next(), 10))
		}
		h.onCommit(func() { h.sent = append(h.sent, sent) })
		return nil, nil
	})
}
