package grpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// callbackApp is a gRPC app with Dapr's callbacks, and a service of its own under any other name.
type callbackApp struct {
	pb.UnimplementedAppCallbackServer
	pb.UnimplementedAppCallbackAlphaServer
	calls   atomic.Int32
	sick    atomic.Bool
	batches chan *pb.TopicEventBulkRequest
	ended   chan struct{} // closed when a call to /own.Service/Hang has
}

func newCallbackApp(t *testing.T, options ...grpc.ServerOption) (a *callbackApp, flags []string) {
	a = &callbackApp{batches: make(chan *pb.TopicEventBulkRequest, 10), ended: make(chan struct{})}
	server := grpc.NewServer(append(options, grpc.UnknownServiceHandler(a.own))...)
	pb.RegisterAppCallbackServer(server, a)
	pb.RegisterAppCallbackAlphaServer(server, a)
	pb.RegisterAppCallbackHealthCheckServer(server, a)
	return a, append(harness.ServeGRPC(t, server), "--app-id", "callee")
}

// failAs fails with the code that a text such as "fail 14" names.
func (a *callbackApp) failAs(text string) error {
	a.calls.Add(1)
	var code codes.Code
	if _, err := fmt.Sscanf(text, "fail %d", &code); err != nil {
		return nil
	}
	failure, err := status.New(code, "as asked").WithDetails(wrapperspb.String("a detail"))
	return cmp.Or(err, failure.Err())
}

func (a *callbackApp) OnInvoke(ctx context.Context, in *commonpb.InvokeRequest) (*commonpb.InvokeResponse, error) {
	md, _ := metadata.FromIncomingContext(ctx)
	_ = grpc.SetHeader(ctx, metadata.Pairs("x-saw", fmt.Sprint(in.GetHttpExtension().GetVerb(), " ", in.GetMethod(), " ", md["dapr-caller-app-id"], md["x-sent"])))
	_ = grpc.SetTrailer(ctx, metadata.Pairs("x-after", "done"))
	return &commonpb.InvokeResponse{Data: in.GetData(), ContentType: in.GetContentType()}, a.failAs(string(in.GetData().GetValue()))
}

func (a *callbackApp) HealthCheck(context.Context, *emptypb.Empty) (*pb.HealthCheckResponse, error) {
	if a.sick.Load() {
		return nil, errors.New("sick")
	}
	return new(pb.HealthCheckResponse), nil
}

func (a *callbackApp) ListTopicSubscriptions(context.Context, *emptypb.Empty) (*pb.ListTopicSubscriptionsResponse, error) {
	return &pb.ListTopicSubscriptionsResponse{Subscriptions: []*pb.TopicSubscription{{
		PubsubName: "pubsub", Topic: "bulk", BulkSubscribe: &pb.BulkSubscribeConfig{Enabled: true, MaxMessagesCount: 2, MaxAwaitDurationMs: 3000},
	}}}, nil
}

// OnBulkTopicEventAlpha1 accepts only the first entry of each batch.
func (a *callbackApp) OnBulkTopicEventAlpha1(_ context.Context, in *pb.TopicEventBulkRequest) (*pb.TopicEventBulkResponse, error) {
	a.batches <- in
	return &pb.TopicEventBulkResponse{Statuses: []*pb.TopicEventBulkResponseEntry{{EntryId: in.GetEntries()[0].GetEntryId()}}}, nil
}

// own echoes each message as it comes.
func (a *callbackApp) own(_ any, stream grpc.ServerStream) error {
	md, _ := metadata.FromIncomingContext(stream.Context())
	_, hasDeadline := stream.Context().Deadline()
	_ = stream.SendHeader(metadata.MD{"echo-bin": md["sent-bin"], "caller": md["dapr-caller-app-id"], "deadline": {strconv.FormatBool(hasDeadline)}})
	if method, _ := grpc.MethodFromServerStream(stream); method == "/own.Service/Hang" {
		<-stream.Context().Done()
		close(a.ended)
	}
	stream.SetTrailer(metadata.Pairs("after-bin", "\xff"))
	for {
		var message wrapperspb.StringValue
		if err := stream.RecvMsg(&message); errors.Is(err, io.EOF) {
			return nil
		} else if err := cmp.Or(err, a.failAs(message.GetValue())); err != nil {
			return err
		}
		if err := stream.SendMsg(&message); err != nil {
			return err
		}
	}
}

func invokeRequest(app, method, data string) *pb.InvokeServiceRequest {
	return &pb.InvokeServiceRequest{Id: app, Message: &commonpb.InvokeRequest{
		Method: method, ContentType: "text/plain", Data: &anypb.Any{TypeUrl: "example/Type", Value: []byte(data)},
	}}
}

func TestCallsCrossBetweenHTTPGRPCAndWasm(t *testing.T) {
	t.Parallel()
	_, flags := newCallbackApp(t)
	callee := harness.Sidecar(t, flags...)
	callee.AwaitReady()
	web := harness.NewApp(t)
	web.Answer("/hello", "from the web")
	caller := harness.Sidecar(t, "--app-id", "web", "--app-port", web.Port)
	harness.Sidecar(t, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest))
	client, ctx := caller.GRPC(), harness.Bounded(t, "x-sent", "1", "dapr-caller-app-id", "forged")

	var header, trailer metadata.MD
	reply := harness.Try(client.InvokeService(ctx, invokeRequest("callee", "a/b c", "\xff"), grpc.Header(&header), grpc.Trailer(&trailer))).Must(t)
	harness.WantEqual(t, []string{reply.GetData().GetTypeUrl(), string(reply.GetData().GetValue()), reply.GetContentType()}, []string{"example/Type", "\xff", "text/plain"})
	harness.WantEqual(t, slices.Concat(header["x-saw"], trailer["x-after"]), []string{"POST a/b c [web] [1]", "done"})
	harness.WantCode(t, harness.ErrorOf(client.InvokeService(ctx, invokeRequest("callee", "m", "fail 9"))), codes.FailedPrecondition, "as asked", "a detail")

	harness.WantEqual(t, caller.Do("PUT", "/v1.0/invoke/callee/method/m", "body", "X-Sent", "2").WantBody("body").Header.Get("X-Saw"), "PUT m [web] [2]")
	caller.Invoke("callee", "m", "fail 5").Want(404, "as asked")

	harness.WantEqual(t, string(harness.Try(callee.GRPC().InvokeService(ctx, invokeRequest("web", "hello", ""))).Must(t).GetData().GetValue()), "from the web")
	harness.WantCode(t, harness.ErrorOf(callee.GRPC().InvokeService(ctx, invokeRequest("web", "absent", ""))), codes.NotFound, "404")
	harness.WantEqual(t, string(harness.Try(client.InvokeService(ctx, invokeRequest("counter", "echo", "to wasm"))).Must(t).GetData().GetValue()), "to wasm")
	guest := harness.Sidecar(t, "--app-id", "probe", "--wasm", harness.Guest(t, harness.ProbeGuest))
	harness.WantEqual(t, harness.Steps(t, guest.API, "probe", `[["invoke","callee","/m"]]`), []string{"200 "})
	harness.WantCode(t, caller.Conn().Invoke(harness.Bounded(t, "dapr-app-id", "counter"), "/own.Service/M", new(emptypb.Empty), new(emptypb.Empty)), codes.Unimplemented, "does not serve gRPC")
}

func TestAnAppsOwnGRPCServiceIsProxied(t *testing.T) {
	t.Parallel()
	for _, route := range []string{"callee", "caller", "caller, in a cluster"} {
		t.Run("through the sidecar of the "+route, func(t *testing.T) {
			t.Parallel()
			app, flags := newCallbackApp(t)
			start := func(args ...string) *harness.Host { return harness.Sidecar(t, args...) }
			if strings.HasSuffix(route, "cluster") {
				start = harness.NewRedisCluster(t).Sidecar
			}
			h := start(flags...)
			if h.AwaitReady(); route != "callee" {
				h = start("--app-id", "caller")
			}
			conn, ctx := h.Conn(), harness.Bounded(t, "dapr-app-id", "callee", "sent-bin", "\x00\xfe")
			both := &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}

			var reply wrapperspb.StringValue
			var header, trailer metadata.MD
			large := strings.Repeat("x", 1<<20)
			harness.WantCode(t, conn.Invoke(ctx, "/own.Service/Echo", wrapperspb.String(large), &reply, grpc.Header(&header), grpc.Trailer(&trailer)), codes.OK)
			harness.WantEqual(t, reply.GetValue() == large, true)
			harness.WantEqual(t, slices.Concat(header["echo-bin"], header["deadline"], trailer["after-bin"]), []string{"\x00\xfe", "true", "\xff"})
			harness.WantEqual(t, slices.Contains(header["caller"], "caller"), route != "callee")

			// Each message is answered before the next is sent, and the app ends the call while the caller could still send.
			talk := harness.Try(conn.NewStream(ctx, both, "/own.Service/Talk")).Must(t)
			harness.WantEqual(t, harness.Try(talk.Header()).Must(t)["deadline"], []string{"true"})
			for _, word := range []string{"one", "", "three"} {
				harness.WantCode(t, cmp.Or(talk.SendMsg(wrapperspb.String(word)), talk.RecvMsg(&reply)), codes.OK)
				harness.WantEqual(t, reply.GetValue(), word)
			}
			harness.WantCode(t, cmp.Or(talk.SendMsg(wrapperspb.String("fail 10")), talk.RecvMsg(&reply)), codes.Aborted, "as asked", "a detail")
			harness.WantEqual(t, talk.Trailer()["after-bin"], []string{"\xff"})

			hanging, hangUp := context.WithCancel(ctx)
			harness.Try(harness.Try(conn.NewStream(hanging, both, "/own.Service/Hang")).Must(t).Header()).Must(t)
			hangUp()
			select {
			case <-app.ended:
			case <-ctx.Done():
				t.Fatal("the app was not told that its caller had gone")
			}

			harness.WantCode(t, conn.Invoke(ctx, "/dapr.proto.runtime.v1.AppCallback/OnInvoke", &reply, &reply), codes.PermissionDenied)
			harness.WantCode(t, conn.Invoke(harness.Bounded(t), "/own.Service/Echo", &reply, &reply), codes.Unimplemented, "dapr-app-id")
			harness.WantCode(t, conn.Invoke(harness.Bounded(t, "dapr-app-id", "nobody"), "/own.Service/Echo", &reply, &reply), codes.Internal, "nobody")
		})
	}
}

func TestRetriesMatchGRPCCodes(t *testing.T) {
	t.Parallel()
	app, flags := newCallbackApp(t)
	harness.Sidecar(t, flags...).AwaitReady()
	caller := harness.Sidecar(t, "--app-id", "caller", "--resources-path", harness.Resources(t, `{apiVersion: dapr.io/v1alpha1, kind: Resiliency, metadata: {name: r}, spec: {
  policies: {retries: {twice: {duration: 1ms, maxRetries: 2, matching: {gRPCStatusCodes: "14"}}}}, targets: {apps: {callee: {retry: twice}}}}}`))
	conn, ctx := caller.Conn(), harness.Bounded(t, "dapr-app-id", "callee")
	for code, attempts := range map[codes.Code]int32{codes.Unavailable: 3, codes.Internal: 1} {
		text := fmt.Sprintf("fail %d", code)
		harness.WantCode(t, harness.ErrorOf(pb.NewDaprClient(conn).InvokeService(ctx, invokeRequest("callee", "m", text))), code)
		harness.WantEqual(t, app.calls.Swap(0), attempts)
		harness.WantCode(t, conn.Invoke(ctx, "/own.Service/Echo", wrapperspb.String(text), new(emptypb.Empty)), code, "a detail")
		harness.WantEqual(t, app.calls.Swap(0), attempts)
	}
	// A stream under the same policy is passed on, though its caller has not said that it is one.
	talk := harness.Try(conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/own.Service/Talk")).Must(t)
	harness.WantCode(t, cmp.Or(talk.SendMsg(wrapperspb.String("one")), talk.RecvMsg(new(wrapperspb.StringValue))), codes.OK)
}

func TestAGRPCAppTakesBatchesAndIsProbed(t *testing.T) {
	t.Parallel()
	app, flags := newCallbackApp(t)
	h := harness.Serve(t, append(flags, "--enable-app-health-check", "--app-health-probe-interval", "1", "--app-health-threshold", "1", "--app-health-probe-timeout", "900")...)
	h.AwaitReady()
	h.Post("/v1.0/publish/bulk/pubsub/bulk", `[{"entryId":"1","event":{"n":1}},{"entryId":"2","event":{"n":2}}]`).Want(204)
	var accepted []string
	for range 2 {
		testenv.Eventually(t, "a batch arrives", func() bool { return len(app.batches) > 0 })
		accepted = append(accepted, string((<-app.batches).GetEntries()[0].GetCloudEvent().GetData()))
	}
	harness.WantEqual(t, accepted, []string{`{"n":1}`, `{"n":2}`}) // the entry that had no status came again

	app.sick.Store(true)
	h.AwaitOutput("the app is unhealthy")
	testenv.Eventually(t, "calls are refused", func() bool { return strings.Contains(h.Invoke("callee", "m", "").Body, "health checks") })
}

// jobApp has the stable callback for jobs, and not the alpha one.
type jobApp struct {
	pb.UnimplementedAppCallbackServer
	jobs chan *pb.JobEventRequest
}

func (a jobApp) OnJobEvent(_ context.Context, in *pb.JobEventRequest) (*pb.JobEventResponse, error) {
	a.jobs <- in
	return new(pb.JobEventResponse), nil
}

func TestAGRPCAppGetsJobsThroughTheStableCallback(t *testing.T) {
	t.Parallel()
	app, server := jobApp{jobs: make(chan *pb.JobEventRequest, 10)}, grpc.NewServer()
	pb.RegisterAppCallbackServer(server, app)
	h := harness.Serve(t, append(harness.ServeGRPC(t, server), "--app-id", "app")...)
	h.AwaitReady()
	h.Post("/v1.0/jobs/report", `{"dueTime":"1ms","data":{"n":1}}`).Want(204)
	harness.AwaitHistory(t, h, "report", "Completed")
	job := <-app.jobs
	var data structpb.Value
	harness.Must(t, job.GetData().UnmarshalTo(&data))
	harness.WantEqual(t, []any{job.GetName(), data.AsInterface()}, []any{"report", map[string]any{"n": 1.0}})
}
