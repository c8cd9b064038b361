// Package grpcapp is the channel to an app that listens for gRPC.
package grpcapp

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"strings"
	"time"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/wire/fault"
)

// An app that has restarted is nearby, so it is looked for much sooner than gRPC would.
var reconnect = grpc.ConnectParams{
	Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
	MinConnectTimeout: 5 * time.Second,
}

// Options say where an app listens.
type Options struct {
	Address        string // host:port
	TLS            bool
	Token          string // sent as dapr-api-token, if set
	MaxConcurrency int
	// MaxBody bounds each message from the app, and the body of a call to OnInvoke.
	MaxBody int64
	Metrics *metrics.Set
}

// App implements [app.App], [app.BulkReceiver] and [app.JobRunner].
type App struct {
	options  Options
	conn     *pool
	callback pb.AppCallbackClient
	alpha    pb.AppCallbackAlphaClient
	gate     *app.Gate
}

// New returns a channel to the app. It makes no connection yet.
func New(options Options) (*App, error) {
	security := insecure.NewCredentials()
	if options.TLS {
		// As in Dapr: the app is local, and its certificate is usually its own make.
		security = credentials.NewTLS(&tls.Config{InsecureSkipVerify: true})
	}
	conn, err := newPool("passthrough:///"+options.Address, security,
		grpc.WithConnectParams(reconnect), grpc.WithNoProxy(), grpc.WithChainUnaryInterceptor(layBlame, options.count),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(grpcwire.MessageLimit(options.MaxBody))))
	if err != nil {
		return nil, err
	}
	return &App{
		options: options, conn: conn, gate: app.NewGate(options.MaxConcurrency),
		callback: pb.NewAppCallbackClient(conn), alpha: pb.NewAppCallbackAlphaClient(conn),
	}, nil
}

// count records each callback.
func (o Options) count(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, send grpc.UnaryInvoker, options ...grpc.CallOption) error {
	start := metrics.Now()
	err := send(ctx, method, request, reply, conn, options...)
	o.Metrics.Since(start, metrics.GRPCClient, metrics.Labels{method, grpcwire.CodeName(status.Code(err))})
	return err
}

// outgoing returns the context for a call with these headers, the trace and the token.
func (a *App) outgoing(ctx context.Context, header http.Header) context.Context {
	md := grpcwire.Metadata(header)
	grpcwire.SetTrace(ctx, md)
	if a.options.Token != "" {
		md.Set("dapr-api-token", a.options.Token)
	}
	return metadata.NewOutgoingContext(ctx, md)
}

// call makes a unary call in its turn.
func (a *App) call(ctx context.Context, header http.Header, send func(context.Context) error) error {
	if err := a.gate.Enter(ctx); err != nil {
		return err
	}
	defer a.gate.Leave()
	return send(a.outgoing(ctx, header))
}

// answer returns the status that the app itself gave, or nil if the call never
// had an answer. An answer ends in trailers, or comes after headers.
func answer(err error, header, trailer metadata.MD) *status.Status {
	if failure, ok := status.FromError(err); ok && len(header)+len(trailer) > 0 {
		return failure
	}
	return nil
}

// unanswered describes a call that had no answer. It is not a status, which would pass for the app's own.
func unanswered(ctx context.Context, err error) error {
	failure, isStatus := status.FromError(err)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case isStatus:
		return fault.BlameOf(err).On(fmt.Errorf("the app could not be reached: %s", failure.Message()))
	}
	return err
}

// failed describes the failure of one of the host's own calls, with its code for retry policies.
func failed(err error) error {
	failure, isStatus := status.FromError(err)
	if err == nil || !isStatus {
		return err
	}
	detail := fmt.Sprintf("the call to the app ended with %s: %.8000s", failure.Code(), failure.Message())
	return fault.BlameOf(err).On(&fault.StatusError{Status: int(failure.Code()), Detail: detail})
}

// Invoke implements [app.Invoker].
func (a *App) Invoke(ctx context.Context, request *app.Request) (*app.Response, error) {
	method, query, err := grpcwire.Target(request)
	if err != nil {
		return nil, err
	}
	if request.Header.Get("Content-Type") == grpcwire.TunnelType {
		return a.proxy(ctx, method, request)
	}
	data, err := request.Body.Buffer(a.options.MaxBody)
	if err != nil {
		return nil, err
	}
	message := &commonpb.InvokeRequest{
		Method: strings.TrimPrefix(method, "/"), ContentType: request.Header.Get("Content-Type"),
		Data: &anypb.Any{TypeUrl: request.Header.Get(grpcwire.TypeHeader), Value: data},
		HttpExtension: &commonpb.HTTPExtension{
			Verb: commonpb.HTTPExtension_Verb(commonpb.HTTPExtension_Verb_value[request.Method]), Querystring: query,
		},
	}
	var reply *commonpb.InvokeResponse
	var header, trailer metadata.MD
	err = a.call(ctx, request.Header, func(ctx context.Context) (err error) {
		reply, err = a.callback.OnInvoke(ctx, message, grpc.Header(&header), grpc.Trailer(&trailer))
		return err
	})

	response := &app.Response{Status: http.StatusOK, Header: grpcwire.Header(header), Trailer: grpcwire.Header(trailer)}
	if err != nil {
		failure := answer(err, header, trailer)
		if failure == nil {
			return nil, unanswered(ctx, err)
		}
		grpcwire.SetStatus(response, failure)
		response.Header.Set("Content-Type", "application/json")
		response.Body.Bytes, err = protojson.Marshal(&statuspb.Status{Code: int32(failure.Code()), Message: strings.ToValidUTF8(failure.Message(), "?")})
		return response, err
	}
	response.Body.Bytes = reply.GetData().GetValue()
	if contentType := reply.GetContentType(); contentType != "" {
		response.Header.Set("Content-Type", contentType)
	}
	if typeURL := reply.GetData().GetTypeUrl(); typeURL != "" {
		response.Header.Set(grpcwire.TypeHeader, typeURL)
	}
	return response, nil
}

// RunJob implements [app.JobRunner].
func (a *App) RunJob(ctx context.Context, job *app.Job) error {
	event := &pb.JobEventRequest{
		Name: job.Name, Method: "job/" + job.Name, Data: grpcwire.JobPayload(job.Data, job.DataType), ContentType: job.DataType,
		HttpExtension: &commonpb.HTTPExtension{Verb: commonpb.HTTPExtension_POST},
	}
	return failed(a.call(ctx, job.Header(), func(ctx context.Context) error {
		_, err := a.callback.OnJobEvent(ctx, event)
		if status.Code(err) == codes.Unimplemented {
			_, err = a.alpha.OnJobEventAlpha1(ctx, event) //nolint:staticcheck // all that older SDKs have
		}
		return err
	}))
}

// Probe reports whether the app passes its health check. It does not wait at the gate.
func (a *App) Probe(ctx context.Context) error {
	_, err := pb.NewAppCallbackHealthCheckClient(a.conn).HealthCheck(a.outgoing(ctx, nil), new(emptypb.Empty))
	return failed(err)
}

// Close implements [app.App].
func (a *App) Close() { a.conn.Close() }
