package dapr

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"testing"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/berth/berth/tests/harness"
)

// grpcApp answers an invocation with its method and query, and hands over its jobs.
type grpcApp struct {
	pb.UnimplementedAppCallbackServer
	beforeAnswer func()
	jobs         chan *anypb.Any
}

func (a *grpcApp) OnInvoke(_ context.Context, in *commonpb.InvokeRequest) (*commonpb.InvokeResponse, error) {
	if a.beforeAnswer != nil {
		a.beforeAnswer()
	}
	return &commonpb.InvokeResponse{Data: &anypb.Any{Value: []byte(in.GetMethod() + "|" + in.GetHttpExtension().GetQuerystring())}}, nil
}

func (a *grpcApp) OnJobEvent(_ context.Context, in *pb.JobEventRequest) (*pb.JobEventResponse, error) {
	a.jobs <- in.GetData()
	return new(pb.JobEventResponse), nil
}

// sidecar serves the app under the id "grpc".
func (a *grpcApp) sidecar(t *testing.T, options ...grpc.ServerOption) *harness.Host {
	server := grpc.NewServer(options...)
	pb.RegisterAppCallbackServer(server, a)
	h := harness.Sidecar(t, append(harness.ServeGRPC(t, server), "--app-id", "grpc")...)
	h.AwaitReady()
	return h
}

func invokeService(ctx context.Context, client pb.DaprClient, app, method, query string) (string, error) {
	reply, err := client.InvokeService(ctx, &pb.InvokeServiceRequest{Id: app, Message: &commonpb.InvokeRequest{
		Method: method, HttpExtension: &commonpb.HTTPExtension{Verb: commonpb.HTTPExtension_GET, Querystring: query},
	}})
	return string(reply.GetData().GetValue()), err
}

func TestAGRPCCallersMethodAndQueryCrossSidecars(t *testing.T) {
	t.Parallel()
	new(grpcApp).sidecar(t)
	app := harness.NewApp(t)
	app.HandleFunc("/x/", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RequestURI, r.Header["Berth-Verbatim"]) })
	caller, _ := harness.Sidecars(t, app)
	client, ctx := caller.GRPC(), harness.Bounded(t)
	for _, c := range []struct{ method, query, toGRPC, toHTTP string }{
		{"x/a%2Fb", "", "x/a%2Fb|", "/x/a%2Fb[]"},
		{"x/a%25b c", "q=a b&r=%20é#", "x/a%25b c|q=a b&r=%20é#", "/x/a%25b%20c?q=a%20b&r=%20%C3%A9%23[]"},
		{"x/100%", "", "x/100%|", "/x/100%25[]"},
		{"admin/../../x///a/", "", "x/a|", "/x/a[]"},
		{"x/a%2F..%2Fb", "", "x/a%2F..%2Fb|", "/x/a%252F..%252Fb[]"},
	} {
		harness.WantEqual(t, harness.Try(invokeService(ctx, client, "grpc", c.method, c.query)).Must(t), c.toGRPC)
		harness.WantEqual(t, harness.Try(invokeService(ctx, client, "callee", c.method, c.query)).Must(t), c.toHTTP)
	}
	for _, method := range []string{"a#b", "a?b", "a\rb"} {
		harness.WantCode(t, harness.ErrorOf(invokeService(ctx, client, "grpc", method, "")), codes.InvalidArgument, "invalid method")
	}
	caller.Get("/v1.0/invoke/grpc/method/public", "Berth-Verbatim", "method=/admin&query=forged").WantBody("public|")
}

func TestMoreCallsThanAGRPCAppTakesOnOneConnection(t *testing.T) {
	t.Parallel()
	const calls = 20
	var arrived sync.WaitGroup
	arrived.Add(calls)
	h := (&grpcApp{beforeAnswer: func() { arrived.Done(); arrived.Wait() }}).sidecar(t, grpc.MaxConcurrentStreams(3))
	client, ctx := h.GRPC(), harness.Bounded(t)
	var all errgroup.Group
	for range calls {
		all.Go(func() error { return harness.ErrorOf(invokeService(ctx, client, "grpc", "m", "")) })
	}
	harness.Must(t, all.Wait())
}

func TestDoubledSlashesWithinARoute(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/hello", "hi")
	h := harness.ServeApp(t, app)
	h.Post("/v1.0//state//statestore", `[{"key":"a//b","value":1}]`).Want(204)
	h.Get("//v1.0//state///statestore/a//b").WantBody("1")
	h.Post("/v1.0/state/statestore//bulk/", `{"keys":["a//b"]}`).Want(200, `"data":1`)
	h.Post("/v1.0//publish//bulk//pubsub/t", `[{"entryId":"1","event":1}]`).Want(204)
	h.Post("/v1.0-alpha1//lock//lockstore", `{"resourceId":"r","lockOwner":"o","expiryInSeconds":1}`).Want(200)
	h.Get("/v1.0//healthz//outbound").Want(204)
	h.Get("/v1.0//invoke//app//method//hello").WantBody("hi")
	h.Get("/v1.0//invoke/" + app.URL + "/method/hello").WantBody("hi")
}

func TestHeadersOfOneHopAndOfTheHost(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, "[]")
	app.Answer("/dapr/config", "{}")
	app.Record("/echo", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("HTTP2-Settings", "x") })
	caller, _ := harness.Sidecars(t, app, "--resources-path", harness.Resources(t, harness.Component("pubsub", "pubsub.in-memory")))
	for _, route := range []string{"/dapr/subscribe", "/dapr/config"} {
		harness.WantEqual(t, app.AwaitCalls(route, 1)[0].Header.Get("Dapr-App-Id"), "callee")
	}
	reply := caller.Get("/v1.0/invoke/callee/method/echo", "HTTP2-Settings", "x", "Upgrade", "websocket", "Keep-Alive", "1").Want(200)
	got := app.Calls("/echo")[0].Header
	harness.WantEqual(t, reply.Header.Get("HTTP2-Settings")+got.Get("HTTP2-Settings")+got.Get("Upgrade")+got.Get("Keep-Alive"), "")
}

func TestACORSPreflightNeedsNoToken(t *testing.T) {
	t.Parallel()
	preflight := []string{"Origin", "https://shop.example", "Access-Control-Request-Method", "GET"}
	for origins, want := range map[string]string{"*": "*", "https://shop.example": "https://shop.example", "https://other.example": ""} {
		h := harness.Sidecar(t, "DAPR_API_TOKEN=secret", "--app-id", "a", "--allowed-origins", origins)
		harness.WantEqual(t, h.Do("OPTIONS", "/v1.0/metadata", "", preflight...).Want(200).Header.Get("Access-Control-Allow-Origin"), want)
		h.Get("/v1.0/metadata", preflight...).Want(401)
	}
}
