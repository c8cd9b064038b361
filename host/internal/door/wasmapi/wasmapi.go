// Package wasmapi is the front door for guests: it turns the ABI's host calls
// into calls on the building blocks. Each file registers one block's operations.
package wasmapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// API implements [wasmapp.API].
type API struct {
	Blocks *block.Set
}

// call is a host call in progress.
type call struct {
	*block.Set
	*wasmapp.Call
	caller *scope.Scope
}

type operation func(ctx context.Context, c call, request []byte) (abi.Frame, error)

var operations = map[abi.Op]operation{}

// provide has serve answer one kind of host call.
func provide[T any, F interface {
	*T
	abi.Frame
}](op abi.Op, serve func(context.Context, call, F) (abi.Frame, error)) {
	operations[op] = func(ctx context.Context, c call, data []byte) (abi.Frame, error) {
		request := F(new(T))
		if err := abi.Decode(data, request); err != nil {
			return nil, fault.Malformed.Wrap(err)
		}
		return serve(ctx, c, request)
	}
}

// Serve implements [wasmapp.API].
func (a API) Serve(ctx context.Context, in *wasmapp.Call, op abi.Op, request []byte) (abi.Frame, *abi.Error) {
	serve := operations[op]
	if serve == nil {
		return nil, &abi.Error{Code: abi.CodeUnsupported, Message: fmt.Sprintf("this host has no operation %d; upgrade Berth", op)}
	}
	start := time.Now()
	reply, err := call{a.Blocks, in, in.Txn.Caller()}.serve(ctx, op, serve, request)
	if err != nil {
		// The call in which a busy handler's time happens to run out is not to blame for that.
		if ctx.Err() == nil || time.Since(start) > in.Limits.Deadline/10 {
			in.Txn.Failed(err)
		}
		return nil, &abi.Error{Code: codeOf(err), Message: err.Error(), Status: int64(app.RefusalStatus(err))}
	}
	return reply, nil
}

// immediate holds the operations that act outside the host at once, and not at commit.
var immediate = map[abi.Op]bool{
	abi.OpInvoke: true, abi.OpFetch: true, abi.OpActorInvoke: true, abi.OpLock: true, abi.OpLockRenew: true, abi.OpUnlock: true,
	abi.OpBinding: true,
}

func (c call) serve(ctx context.Context, op abi.Op, serve operation, request []byte) (abi.Frame, error) {
	if immediate[op] {
		if err := c.Txn.AwaitReads(ctx); err != nil {
			return nil, err
		}
	}
	return serve(ctx, c, request)
}

func codeOf(err error) abi.Code {
	kind := fault.KindOf(err)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return abi.CodeTimeout
	case errors.Is(err, app.ErrUnknown), errors.Is(err, components.ErrNoSecret), kind.Missing():
		return abi.CodeNotFound
	}
	switch kind.HTTP {
	case http.StatusBadRequest:
		return abi.CodeInvalid
	case http.StatusForbidden:
		return abi.CodeDenied
	case http.StatusConflict:
		return abi.CodeConflict
	case http.StatusRequestEntityTooLarge, http.StatusTooManyRequests, http.StatusLoopDetected, http.StatusInsufficientStorage:
		return abi.CodeLimit
	case http.StatusGatewayTimeout:
		return abi.CodeTimeout
	case http.StatusNotImplemented:
		return abi.CodeUnsupported
	}
	return abi.CodeFailed
}
