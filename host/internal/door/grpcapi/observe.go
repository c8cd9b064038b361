package grpcapi

import (
	"context"

	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

// serve is what every call goes through, unary, streaming or proxied. It returns a status.
func (a *api) serve(ctx context.Context, method string, call func(context.Context) error) error {
	start := metrics.Now()
	ctx, span := a.Caller.Tracer.Begin(ctx, grpcwire.IncomingTrace(ctx), telemetry.Server, method, "")
	err := a.admit(ctx, method, call)

	code := status.Code(err)
	a.Caller.Metrics.Since(start, metrics.GRPCServer, metrics.Labels{method, grpcwire.CodeName(code)})
	span.Set("rpc.system", "grpc")
	span.End(err)
	if a.Caller.Config.Logging.APILogging.Enabled {
		a.Caller.Logger.With(telemetry.ScopeKey, "dapr.runtime.grpc.api-info").InfoContext(ctx, "gRPC API Called", "method", method,
			"code", int(code), "duration", start.Elapsed().Milliseconds(), "useragent", grpcwire.Incoming(ctx, "user-agent"))
	}
	return err
}
