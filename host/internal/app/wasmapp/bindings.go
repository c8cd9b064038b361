package wasmapp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
)

// TakesBinding implements app.BindingReceiver.
func (a *App) TakesBinding(_ context.Context, input app.Input) (bool, error) {
	m := a.Module()
	return slices.Contains(m.Manifest.Bindings, input.Name) || input.Route != "" && m.routes.Match(inputRequest(input)) == nil, nil
}

func inputRequest(input app.Input) *abi.Request {
	path, query, _ := strings.Cut(input.Route, "?")
	return &abi.Request{Method: http.MethodPost, Path: "/" + strings.TrimPrefix(path, "/"), Query: query}
}

// DeliverBinding implements app.BindingReceiver.
func (a *App) DeliverBinding(ctx context.Context, event *app.BindingEvent) (app.BindingReply, error) {
	m, err := a.admit()
	if err != nil {
		return app.BindingReply{}, err
	}
	defer m.pool.Leave()

	handler := slices.Index(m.Manifest.Bindings, event.Name)
	switch {
	case int64(len(event.Data)) > m.Limits.Body:
		return app.BindingReply{}, fmt.Errorf("the event's data is over the app's body limit of %d bytes", m.Limits.Body)
	case handler < 0 && event.Route != "":
		return m.deliverBindingToRoute(ctx, event)
	case handler < 0:
		return app.BindingReply{}, fmt.Errorf("the app's new version has no handler for binding %s", event.Name)
	}
	reply, err := transact[abi.BindingReply](ctx, m, event.Seal, abi.CallBinding, &abi.BindingEvent{
		Handler: int64(handler), Name: event.Name, ID: event.ID, Data: event.Data, Metadata: app.MapPairs(event.Metadata), ContentType: event.ContentType,
	}, nil)
	if refusal, ok := errors.AsType[*abi.Error](err); ok && refusal.Code == abi.CodeDrop {
		err = fmt.Errorf("%w: %s", app.ErrDrop, refusal.Message)
	}
	if err != nil || reply == nil { // no reply means that it was handled before
		return app.BindingReply{}, err
	}
	return app.BindingReply{Data: reply.Data}, nil
}

// deliverBindingToRoute serves a component that names a route, as it would for an HTTP app.
func (m *Module) deliverBindingToRoute(ctx context.Context, event *app.BindingEvent) (app.BindingReply, error) {
	request, header := inputRequest(event.Input), app.GuestHeader(app.MapPairs(event.Metadata))
	app.StripReserved(header)
	header.Set("Content-Type", "application/json")
	request.Header, request.Body = app.HeaderPairs(header), event.Data
	reply, err := m.invoke(ctx, event.Seal, request, func(reply *abi.Response) bool { return reply.Status/100 == 2 })
	if err != nil || reply == nil {
		return app.BindingReply{}, err
	}
	if reply.Rollback && reply.Status/100 == 2 {
		return app.BindingReply{}, errRolledBack
	}
	return app.BindingReply{Data: reply.Body}, app.StatusFailure(int(reply.Status), reply.Body)
}

// AllowsBinding reports whether the app may carry out an operation on an output binding.
func (g Grants) AllowsBinding(name, operation string) bool {
	return slices.Contains(g.Bindings, name) || Covers(g.Bindings, name, operation)
}
