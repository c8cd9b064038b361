package grpcapi

import (
	"context"
	"net/http"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// serve is what every call goes through, unary, streaming or proxied. It returns a status.
func (a *api) serve(ctx context.Context, method string, call func(context.Context) error) error {
	start := metrics.Now()
	from := grpcwire.IncomingTrace(ctx)
	ctx, span := a.Caller.Tracer.Begin(ctx, from, telemetry.Server, method, "")
	err := a.admit(ctx, method, func(ctx context.Context) error {
		if err := a.answerBaggage(ctx, from.Baggage); err != nil {
			return err
		}
		return call(ctx)
	})

	code := status.Code(err)
	a.Caller.Metrics.Since(start, metrics.GRPCServer, metrics.Labels{method, grpcwire.CodeName(code)})
	span.Set("rpc.system", "grpc")
	span.End(err)
	if a.Caller.Current().Logging.APILogging.Enabled {
		a.Caller.Logger.With(telemetry.ScopeKey, "dapr.runtime.grpc.api-info").InfoContext(ctx, "gRPC API Called", "method", method,
			"code", int(code), "duration", start.Elapsed().Milliseconds(), "useragent", grpcwire.Incoming(ctx, "user-agent"))
	}
	return err
}

// answerBaggage returns a call's baggage in its reply. As in Dapr, it is judged only while tracing is on.
func (a *api) answerBaggage(ctx context.Context, given string) error {
	switch {
	case given == "":
	case telemetry.Baggage(ctx) != "":
		_ = grpc.SetHeader(ctx, grpcwire.Metadata(http.Header{"Baggage": {given}})) // nothing has been sent yet
	case a.Caller.Tracer.On():
		return fault.Malformed.Wrap(telemetry.CheckBaggage(given))
	}
	return nil
}
