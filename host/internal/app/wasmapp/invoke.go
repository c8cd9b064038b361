package wasmapp

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

var errRolledBack = errors.New("the handler's reply discards its effects")

// Invoke implements app.Invoker.
func (a *App) Invoke(ctx context.Context, request *app.Request) (*app.Response, error) {
	m, err := a.admit()
	if err != nil {
		return nil, err
	}
	defer m.pool.Leave()

	body, err := request.Body.Buffer(m.Limits.Body)
	if err != nil {
		return nil, err
	}
	if trace := telemetry.Headers(ctx); trace.Parent != "" {
		request.Header["Traceparent"] = []string{trace.Parent}
	}
	reply, err := m.invoke(ctx, nil, &abi.Request{
		Method: request.Method, Path: request.Path, Query: request.Query,
		Header: app.HeaderPairs(request.Header), Body: body, Peer: request.Caller.AppID, Tenant: request.Tenant,
	}, func(reply *abi.Response) bool { return reply.Status < http.StatusInternalServerError })
	if err != nil {
		return nil, err
	}
	return &app.Response{Status: int(reply.Status), Header: app.GuestHeader(reply.Header), Body: app.Body{Bytes: reply.Body}}, nil
}

// invoke routes a request and runs its handler, whose effects stand if commits says so.
func (m *Module) invoke(ctx context.Context, seal *txn.Seal, request *abi.Request, commits func(*abi.Response) bool) (*abi.Response, error) {
	if refusal := m.routes.Match(request); refusal != nil {
		return refusal, nil
	}
	reply, err := transact(ctx, m, seal, abi.CallInvoke, request, func(reply *abi.Response) error {
		reply.Status = cmp.Or(reply.Status, http.StatusOK)
		switch {
		case reply.Status < 200 || reply.Status > 599:
			return errReply.Errorf("the guest answered with status %d, which is not from 200 to 599", reply.Status)
		case int64(len(reply.Body)) > m.Limits.Body:
			return errReply.Errorf("the guest's reply is over its body limit of %d bytes", m.Limits.Body)
		case reply.Rollback || !commits(reply):
			return txn.Refusal{Err: errRolledBack}
		}
		return nil
	})
	// A caller gets the handler's own reply. An event must not be judged by one that an outage caused.
	if err != nil && (!errors.Is(err, errRolledBack) || seal != nil && fault.BlameOf(err) != fault.Handler) {
		return nil, err
	}
	return reply, nil
}
