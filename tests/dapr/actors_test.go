package dapr

import (
	"fmt"
	"net/http"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAnAlarmEndsBeforeItsTTLOrWhenTheActorSays(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/dapr/config", `{"entities":["T"]}`)
	const route = "PUT /actors/T/{id}/method/"
	for _, name := range []string{"remind/ttl", "timer/clock"} {
		app.Answer(route+name, "")
	}
	app.Record(route+"timer/once", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-DaprReminderCancel", "true") })
	h := harness.ServeApp(t, app)
	const actor = "/v1.0/actors/T/a||b/"
	h.Post(actor+"reminders/ttl", `{"dueTime":"0s","period":"1s","ttl":"3s"}`).Want(204)
	h.Post(actor+"timers/once", `{"period":"10ms"}`).Want(204)
	h.Post(actor+"timers/clock", `{"dueTime":"3200ms"}`).Want(204)
	h.Post(actor+"state", `[{"operation":"upsert","request":{"key":"k","value":1}}]`).Want(204)
	h.Get(actor + "state/k").WantBody("1")
	h.Get("/v1.0/actors/T/a/state/b||k").Want(400)

	harness.WantEqual(t, app.AwaitCalls(route+"timer/clock", 1)[0].Body, `{"callback":"","dueTime":"3200ms","period":""}`)
	testenv.Eventually(t, "the reminder has ended", func() bool { return h.Get(actor+"reminders/ttl").Status == 404 })
	if fired := len(app.Calls(route + "remind/ttl")); fired > 3 { // a busy machine may skip one
		t.Errorf("the reminder fired %d times", fired)
	}
	harness.WantCalls(t, app, route+"timer/once", 1)
}

func TestATypesDrainSettingsCutItsTurnsShort(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{`"drainOngoingCallTimeout":"50ms"`, `"entitiesConfig":[{"entities":["T"],"drainRebalancedActors":false}]`} {
		app, _ := harness.ActorApp(t, `{"entities":["T"],`+setting+`}`)
		app.Record("PUT /actors/T/a/method/slow", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		h := harness.ServeApp(t, app, "--dapr-graceful-shutdown-seconds", "600")
		go h.Post("/v1.0/actors/T/a/method/slow", "")
		app.AwaitCalls("PUT /actors/T/a/method/slow", 1)
		h.Post("/v1.0/shutdown", "").Want(204)
		harness.WantEqual(t, h.Wait(), 0)
		harness.WantCalls(t, app, harness.DeactivateRoute, 1)
	}
}

type fromApp = pb.SubscribeActorEventsRequestAlpha1

// streamActors hosts the type T over a stream, and reports all but its methods as lines.
func streamActors(t *testing.T, h *harness.Host) (pb.Dapr_SubscribeActorEventsAlpha1Client, <-chan string) {
	stream, lines := harness.Try(h.GRPC().SubscribeActorEventsAlpha1(harness.Bounded(t))).Must(t), make(chan string, 10)
	harness.Must(t, stream.Send(&fromApp{RequestType: &pb.SubscribeActorEventsRequestAlpha1_InitialRequest{
		InitialRequest: &pb.SubscribeActorEventsRequestInitialAlpha1{Entities: []string{"T"}},
	}}))
	harness.WantEqual(t, harness.Try(stream.Recv()).Must(t).GetInitialResponse() != nil, true)
	go func() {
		defer close(lines)
		for message, err := stream.Recv(); err == nil; message, err = stream.Recv() {
			reply, line := answerActor(message)
			if _ = stream.Send(reply); line != "" { // the next Recv reports a broken stream
				lines <- line
			}
		}
	}()
	return stream, lines
}

func answerActor(message *pb.SubscribeActorEventsResponseAlpha1) (reply *fromApp, line string) {
	reply = new(fromApp)
	switch call, reminder, timer := message.GetInvokeRequest(), message.GetReminderRequest(), message.GetTimerRequest(); {
	case call.GetMethod() == "absent":
		reply.RequestType = &pb.SubscribeActorEventsRequestAlpha1_RequestFailed{RequestFailed: &pb.SubscribeActorEventsRequestFailedAlpha1{Id: call.GetId(), Code: uint32(codes.NotFound)}}
	case call != nil:
		reply.RequestType = &pb.SubscribeActorEventsRequestAlpha1_InvokeResponse{InvokeResponse: &pb.SubscribeActorEventsRequestInvokeResponseAlpha1{
			Id: call.GetId(), Data: append([]byte(call.GetActorId()+" got "), call.GetData()...), Error: call.GetMethod() == "fail",
			Metadata: map[string]string{"content-type": call.GetMetadata()["content-type"]},
		}}
	case reminder != nil:
		var data wrapperspb.BytesValue
		line = fmt.Sprint("reminder ", reminder.GetName(), " ", reminder.GetData().UnmarshalTo(&data), " ", string(data.GetValue()))
		reply.RequestType = &pb.SubscribeActorEventsRequestAlpha1_ReminderResponse{ReminderResponse: &pb.SubscribeActorEventsRequestReminderResponseAlpha1{Id: reminder.GetId(), Cancel: true}}
	case timer != nil:
		line = "timer " + timer.GetCallback()
		reply.RequestType = &pb.SubscribeActorEventsRequestAlpha1_TimerResponse{TimerResponse: &pb.SubscribeActorEventsRequestReminderResponseAlpha1{Id: timer.GetId()}}
	default:
		line = "deactivate " + message.GetDeactivateRequest().GetActorId()
		reply.RequestType = &pb.SubscribeActorEventsRequestAlpha1_DeactivateResponse{DeactivateResponse: &pb.SubscribeActorEventsRequestDeactivateResponseAlpha1{Id: message.GetDeactivateRequest().GetId()}}
	}
	return reply, line
}

func TestAnAppWithNoPortHostsActorsOverAStream(t *testing.T) {
	t.Parallel()
	h, caller := harness.Sidecar(t, "--app-id", "host", "--resources-path", harness.Resources(t, harness.Component("statestore", "state.in-memory"))), harness.Sidecar(t, "--app-id", "caller")
	stream, lines := streamActors(t, h)
	const actor = "/v1.0/actors/T/a/"
	harness.WantEqual(t, caller.Post(actor+"method/echo", "1").WantBody("a got 1").Header.Get("Content-Type"), "application/json")
	harness.WantEqual(t, caller.Post(actor+"method/fail", "").Want(200).Header.Get("X-DaprErrorResponseHeader"), "true")
	caller.Post(actor+"method/absent", "").Want(500, "actor method not found")
	h.Post(actor+"state", `[{"operation":"upsert","request":{"key":"k","value":1}}]`).Want(204)
	h.Post(actor+"timers/t", `{"callback":"ring"}`).Want(204)
	harness.WantEqual(t, <-lines, "timer ring")
	h.Post(actor+"reminders/r", `{"period":"1h","data":[1]}`).Want(204)
	harness.WantEqual(t, <-lines, "reminder r <nil> [1]")
	testenv.Eventually(t, "the reminder is cancelled", func() bool { return h.Get(actor+"reminders/r").Status == 404 })
	h.Get("/v1.0/metadata").Want(200, `"runtimeStatus":"RUNNING","activeActors":[{"type":"T","count":1}]`)

	harness.Must(t, stream.CloseSend())
	testenv.Eventually(t, "the type has gone with its stream", func() bool { return h.Get(actor+"reminders/r").Status == 403 })
	_, lines = streamActors(t, h)
	caller.Post(actor+"method/echo", "2").WantBody("a got 2")
	h.Post("/v1.0/shutdown", "").Want(204)
	harness.WantEqual(t, <-lines, "deactivate a")
	harness.WantEqual(t, h.Wait(), 0)

	overHTTP := harness.Try(harness.ServeApp(t, harness.NewApp(t)).GRPC().SubscribeActorEventsAlpha1(harness.Bounded(t))).Must(t)
	harness.WantCode(t, harness.ErrorOf(overHTTP.Recv()), codes.FailedPrecondition)
}
