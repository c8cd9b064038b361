package invoke

import (
	"context"
	"net/http"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// leg is one app's side of a call, until the reply's head is there.
type leg struct {
	metrics *metrics.Set
	other   string // the app on the other side
	start   metrics.Instant
	span    telemetry.Span
}

func statusOf(response *app.Response, err error) int {
	if err != nil {
		return fault.KindOf(err).HTTP
	}
	return response.Status
}

// calling begins the caller's leg, which answered ends.
func calling(ctx context.Context, caller *scope.Scope, to destination) (context.Context, leg) {
	l := leg{metrics: caller.Metrics, other: to.AppID, start: metrics.Now()}
	if to.endpoint != nil {
		l.other = to.endpoint.BaseURL.Host // a whole URL may hold a password
	}
	l.metrics.Count(metrics.RequestSent, metrics.Labels{l.other})
	ctx, l.span = telemetry.Child(ctx, telemetry.Client, "invoke", l.other)
	return ctx, l
}

func (l leg) answered(response *app.Response, err error) {
	status := statusOf(response, err)
	l.metrics.Since(l.start, metrics.ResponseReceived, metrics.Labels{l.other, metrics.Status(status)})
	l.span.EndHTTP(status, err)
}

// called begins the callee's leg, which replied ends.
func called(ctx context.Context, callee *scope.Scope, request *app.Request) (context.Context, leg) {
	l := leg{metrics: callee.Metrics, other: request.Caller.AppID, start: metrics.Now()}
	l.metrics.Count(metrics.RequestReceived, metrics.Labels{l.other})
	ctx, l.span = callee.Tracer.Start(ctx, telemetry.Server, request.Method, request.Path)
	l.span.Set("dapr.caller", l.other)
	return ctx, l
}

func (l leg) replied(response *app.Response, err error) {
	status := statusOf(response, err)
	l.metrics.Count(metrics.ResponseSent, metrics.Labels{l.other, metrics.Status(status)})
	l.metrics.Handled(l.start, "invoke", status < http.StatusInternalServerError)
	l.span.EndHTTP(status, err)
}
