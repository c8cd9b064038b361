package wasmapi

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block/later"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() { provide(abi.OpSendLater, sendLater) }

// sendLater holds a request to the grants and the policies now, so that the
// handler hears of a refusal. It is held to them again whenever it is sent.
func sendLater(ctx context.Context, c call, in *abi.Later) (abi.Frame, error) {
	target, err := c.checkLater(ctx, &in.Request)
	if err != nil {
		return nil, err
	}
	request := later.Request{Target: target, Data: abi.Append(nil, &in.Request)}
	if in.OwnRetries {
		request.Failure = constantRetries(in.RetryMillis, in.MaxRetries)
	}
	return nil, c.Later.Stage(ctx, c.Txn, request)
}

// checkLater settles the request's tenant, and returns a name for it. That leaves out the path, which for a webhook is the secret.
func (c call) checkLater(ctx context.Context, in *abi.Request) (target string, err error) {
	if in.Peer == "" {
		request, err := c.newFetch(ctx, in)
		if err != nil {
			return "", err
		}
		return request.Method + " " + request.URL.Host, nil
	}
	if err := c.checkPeer(in.Peer); err != nil {
		return "", err
	}
	if in.Tenant, err = tenant.ForCall(ctx, c.caller, in.Tenant); err != nil {
		return "", err
	}
	return c.Invoke.Check(ctx, c.caller, in.Peer, cmp.Or(in.Method, http.MethodPost), in.Path)
}

func constantRetries(intervalMillis, most int64) *scheduler.FailurePolicy {
	policy := &scheduler.FailurePolicy{Interval: millis(intervalMillis)}
	if most >= 0 {
		policy.MaxRetries = new(int(most))
	}
	return policy
}

// SendStored implements [wasmapp.API].
func (a API) SendStored(ctx context.Context, replica *app.Replica, drain time.Duration) {
	a.Blocks.Later.Run(ctx, replica, drain, func(ctx context.Context, data []byte, key string) error {
		module := replica.App.(*wasmapp.App).Module()
		c := call{a.Blocks, &wasmapp.Call{Settings: &module.Settings}, replica.Scope}
		ctx, cancel := context.WithTimeout(ctx, module.Limits.Deadline)
		defer cancel()
		if frame, forBinding := bytes.CutPrefix(data, []byte(storedBinding)); forBinding {
			return c.sendStoredBinding(ctx, frame, key)
		}

		var request abi.Request
		if err := abi.Decode(data, &request); err != nil {
			return err
		}
		request.Header = withIdempotencyKey(request.Header, key)
		send := invokeApp
		if request.Peer == "" {
			send = fetch
		}
		reply, err := send(ctx, c, &request)
		response, answered := reply.(*abi.Response)
		switch {
		case !answered:
			return err
		case response.Status >= http.StatusBadRequest:
			return &fault.StatusError{Status: int(response.Status), Detail: fmt.Sprintf("the answer had status %d", response.Status)}
		}
		return nil // even if its body was too long to read
	})
}

// withIdempotencyKey adds the key, unless the handler has chosen one.
func withIdempotencyKey(pairs []abi.Pair, key string) []abi.Pair {
	if slices.ContainsFunc(pairs, func(p abi.Pair) bool { return strings.EqualFold(p.Name, abi.IdempotencyKey) }) {
		return pairs
	}
	return append(pairs, abi.Pair{Name: abi.IdempotencyKey, Value: key})
}
