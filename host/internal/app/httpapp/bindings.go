package httpapp

import (
	"context"
	"net/http"

	"github.com/berth/berth/host/internal/app"
)

// TakesBinding implements [app.BindingReceiver]. As in Dapr, a route that refuses only the method is there.
func (a *App) TakesBinding(ctx context.Context, input app.Input) (bool, error) {
	if input.Declared {
		return true, nil
	}
	status, reply, err := a.callback(ctx, http.MethodOptions, input.Path(), http.Header{"Content-Type": {"application/json"}}, nil)
	if status >= http.StatusBadGateway {
		return false, app.StatusFailure(status, reply) // it may be starting
	}
	return status/100 == 2 || status == http.StatusMethodNotAllowed, err
}

// DeliverBinding implements [app.BindingReceiver].
func (a *App) DeliverBinding(ctx context.Context, event *app.BindingEvent) (app.BindingReply, error) {
	header := headerOf(event.Metadata)
	header.Set("Content-Type", "application/json") // as in Dapr, whatever the data is
	status, reply, err := a.callback(ctx, http.MethodPost, event.Path(), header, event.Data)
	if err != nil {
		return app.BindingReply{}, err
	}
	return app.BindingReply{Data: reply}, app.StatusFailure(status, reply)
}
