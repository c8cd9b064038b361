// Package grpcapi is the front door that speaks Dapr's gRPC API.
// Each file holds one block's methods, and only translates.
package grpcapi

import (
	"context"
	"runtime/debug"
	"time"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	_ "google.golang.org/grpc/encoding/gzip" // so that callers may compress
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/block"
)

// Limits on one connection.
const (
	maxStreams       = 10_000
	defaultMaxHeader = 64 << 10
	// Fixed windows spare the pings with which gRPC would keep measuring a link that is nearly always local.
	streamWindow     = 1 << 20
	connectionWindow = 4 << 20
	handshakeTimeout = 10 * time.Second
	// minPingInterval admits the most eager keepalive that SDKs can be set to.
	minPingInterval = time.Second
)

// workers is how many goroutines are kept for calls, which spares each a new stack. More calls get their own.
const workers = 64

// Server serves the API as one app's sidecar.
type Server struct {
	*grpc.Server
	api *api
}

// api implements the Dapr service.
type api struct {
	pb.UnimplementedDaprServer
	*block.Sidecar
	subscriptions subscriptions
}

// New returns a server that is not listening yet. maxHeader raises the limit on a call's metadata.
func New(sidecar *block.Sidecar, maxHeader int) *Server {
	a := &api{Sidecar: sidecar}
	server := grpc.NewServer(
		grpc.UnaryInterceptor(a.unary),
		grpc.StreamInterceptor(a.stream),
		grpc.UnknownServiceHandler(a.proxy),
		grpc.ForceServerCodecV2(grpcwire.Codec),
		grpc.MaxRecvMsgSize(grpcwire.MessageLimit(sidecar.MaxBody)),
		grpc.MaxHeaderListSize(uint32(max(maxHeader, defaultMaxHeader))),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.NumStreamWorkers(workers),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: minPingInterval, PermitWithoutStream: true}),
	)
	pb.RegisterDaprServer(server, a)
	return &Server{server, a}
}

// EndSubscriptions ends streaming subscriptions and refuses new ones. Their
// deliveries in progress have until ctx ends.
func (s *Server) EndSubscriptions(ctx context.Context) { s.api.subscriptions.end(ctx) }

func (a *api) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (reply any, err error) {
	err = a.serve(ctx, info.FullMethod, func(ctx context.Context) (err error) {
		// Headers that differ on every call are costly in HTTP/2, and a trace that is not kept is no use to the caller.
		if trace.SpanContextFromContext(ctx).IsSampled() {
			header := make(metadata.MD, 2)
			grpcwire.SetTrace(ctx, header)
			_ = grpc.SetHeader(ctx, header) // nothing has been sent yet
		}
		reply, err = handler(ctx, request)
		return err
	})
	return reply, err
}

func (a *api) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	return a.serve(stream.Context(), info.FullMethod, func(ctx context.Context) error {
		return handler(service, streamIn{stream, ctx})
	})
}

// streamIn is a stream in another context.
type streamIn struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamIn) Context() context.Context { return s.ctx }

// admit makes a call if the caller and the configuration allow it. It returns a status.
func (a *api) admit(ctx context.Context, method string, call func(context.Context) error) (err error) {
	if a.Token != "" && !a.HasToken(grpcwire.Incoming(ctx, "dapr-api-token")) {
		return status.Error(codes.Unauthenticated, "invalid api token")
	}
	if refusal := a.refusal(method); refusal != nil {
		return grpcwire.Error(refusal)
	}
	// As net/http does for the other front door: one call's fault must not end every app on the host.
	defer func() {
		if cause := recover(); cause != nil {
			a.Caller.Logger.Error("a gRPC call panicked", "method", method, "cause", cause, "stack", string(debug.Stack()))
			err = status.Error(codes.Internal, "the call failed inside Berth; its log says why")
		}
	}()
	if a.Caller.Guard.Enforces() {
		ctx = a.Caller.Guard.WithAuthorization(ctx, grpcwire.Incoming(ctx, "authorization"))
	}
	if err := call(ctx); err != nil {
		a.Caller.Metrics.Refused(err)
		return grpcwire.Error(a.Explain(err))
	}
	return nil
}

// done is the reply of a method that has nothing to say.
func done(err error) (*emptypb.Empty, error) { return new(emptypb.Empty), err }

// optional returns nil for a zero value, which is how Dapr leaves a field out.
func optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
