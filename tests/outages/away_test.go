package outages

import (
	"context"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// giveWork makes a job and an event due at once, neither of which has a second attempt.
func giveWork(h *harness.Host, topic string) {
	h.Post("/v1.0/jobs/job", `{"dueTime":"1ms",`+noRetries+`}`).Want(204)
	h.Post(harness.PublishPath+topic, `1`).Want(204)
}

func TestWorkWaitsWhileItsStoreIsDown(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := serveTally(t, "--resources-path", harness.Resources(t, stateOn(redis.Addr)))
	h.AwaitOutput("set appendonly yes")
	h.Post("/v1.0/actors/Clock/a/reminders/later", `{"dueTime":"1h"}`).Want(204)
	redis.Stop()
	giveWork(h, "entries")
	h.Post("/v1.0/actors/Clock/a/reminders/r", `{"dueTime":"1ms",`+noRetries+`}`).Want(204)
	awaitWaits(t, h, 8)
	redis.Start()
	for _, key := range []string{"jobs", "reminders", "entries"} {
		h.Await(harness.StatePath+"/"+key, "1")
	}
	wantNothingGivenUp(t, h, "entries")
	harness.WantEqual(t, harness.AwaitHistory(t, h, "job", "Completed")[0].Attempt, 1)
}

func listenOn(t *testing.T, port string) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:"+port)
	harness.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

func TestWorkWaitsWhileAnHTTPAppRestarts(t *testing.T) {
	t.Parallel()
	app, _ := harness.ActorApp(t, `{"entities":["Clock"]}`)
	app.Answer("/dapr/subscribe", `[{"pubsubname":"pubsub","topic":"entries","route":"/entries","deadLetterTopic":"entries.failed"}]`)
	app.Answer("/entries", "")
	app.Answer("/job/job", "")
	h := harness.ServeApp(t, app)
	h.AwaitOutput("the app is ready")
	app.CloseClientConnections()
	app.Close()

	giveWork(h, "entries")
	h.Post("/v1.0/actors/Clock/a/reminders/r", `{"dueTime":"1ms",`+noRetries+`}`).Want(204)
	awaitWaits(t, h, 8)
	go http.Serve(listenOn(t, app.Port), app.ServeMux) //nolint:errcheck // it ends with its listener
	for _, route := range []string{"/entries", "/job/job", harness.ReminderRoute} {
		app.AwaitCalls(route, 1)
	}
	wantNothingGivenUp(t, h, "entries")
}

type grpcApp struct {
	pb.UnimplementedAppCallbackServer
	calls atomic.Int32
}

func (a *grpcApp) ListTopicSubscriptions(context.Context, *emptypb.Empty) (*pb.ListTopicSubscriptionsResponse, error) {
	return &pb.ListTopicSubscriptionsResponse{Subscriptions: []*pb.TopicSubscription{{PubsubName: "pubsub", Topic: "entries", DeadLetterTopic: "entries.failed"}}}, nil
}

func (a *grpcApp) OnTopicEvent(context.Context, *pb.TopicEventRequest) (*pb.TopicEventResponse, error) {
	a.calls.Add(1)
	return new(pb.TopicEventResponse), nil
}

func (a *grpcApp) OnJobEvent(context.Context, *pb.JobEventRequest) (*pb.JobEventResponse, error) {
	a.calls.Add(1)
	return new(pb.JobEventResponse), nil
}

func TestWorkWaitsWhileAGRPCAppRestarts(t *testing.T) {
	t.Parallel()
	app, port := new(grpcApp), strconv.Itoa(testenv.FreePort(t))
	start := func() *grpc.Server {
		server := grpc.NewServer()
		pb.RegisterAppCallbackServer(server, app)
		go server.Serve(listenOn(t, port)) //nolint:errcheck // it ends with its listener
		return server
	}
	first := start()
	h := harness.Serve(t, "--app-id", "app", "--app-port", port, "--app-protocol", "grpc")
	h.AwaitOutput("the app is ready")
	first.Stop()
	giveWork(h, "entries")
	awaitWaits(t, h, 7)
	defer start().Stop()
	testenv.Eventually(t, "the app has had both", func() bool { return app.calls.Load() == 2 })
	wantNothingGivenUp(t, h, "entries")
}

func TestAnAppThatCrashesOnAnEventDoesUseUpItsAttempts(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"entries","route":"/entries","deadLetterTopic":"entries.failed"}]`)
	app.Record("/entries", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	h := harness.ServeApp(t, app)
	h.AwaitOutput("the app is ready")
	h.Post(harness.PublishPath+"entries", `1`).Want(204)
	harness.AwaitNoLag(t, h)
	harness.WantEqual(t, deadLetters(t, h, "entries"), 1)
	harness.WantCalls(t, app, "/entries", 4)
}

func TestAnEventWaitsForAnAppThatItsHandlerCalls(t *testing.T) {
	t.Parallel()
	h := serveTally(t)
	h.Post(harness.PublishPath+"relayed", `1`).Want(204)
	awaitWaits(t, h, 1)
	h.CLI("deploy", harness.Guest(t, harness.CounterGuest), "--app-id", "peer")
	h.Await(harness.StatePath+"/relayed", "1")
	wantNothingGivenUp(t, h, "relayed")
}

func TestRemindersWorkAfterRedisComesBackEmpty(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := harness.NewCluster(t, "redis://"+redis.Addr, "--cluster-lease", "1s").Serve("--app-id", "tally", "--wasm", harness.Guest(t, tallyGuest))
	h.Post("/v1.0/actors/Clock/a/reminders/r", `{"dueTime":"1ms"}`).Want(204)
	h.Await(harness.StatePath+"/reminders", "1")
	redis.Stop()
	redis.Start()
	h.AwaitOutput("it is joining again")
	h.Post("/v1.0/actors/Clock/a/reminders/r", `{"dueTime":"1ms"}`).Want(204)
	giveWork(h, "entries")
	for _, key := range []string{"jobs", "reminders", "entries"} {
		h.Await(harness.StatePath+"/"+key, "1")
	}
}

func TestABacklogIsWorkedOffOnARedisThatIsFull(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t, "maxmemory 8mb")
	cluster := harness.NewCluster(t, "redis://"+redis.Addr)
	withApp := []string{"--app-id", "tally", "--wasm", harness.Guest(t, tallyGuest)}
	cluster.Serve(withApp...).Stop()

	publisher, published := cluster.Serve(), 0
	body := strconv.Quote(strings.Repeat("x", 16<<10))
	for ; publisher.Post(harness.PublishPath+"entries", body).Status == 204; published++ {
	}
	publisher.Post(harness.PublishPath+"entries", body).Want(507, "maxmemory")
	harness.Must(t, redis.Client.ConfigSet(t.Context(), "maxmemory", "5mb").Err())

	h := cluster.Serve(withApp...)
	h.Await(harness.StatePath+"/entries", strconv.Itoa(published))
	testenv.Eventually(t, "publishing resumes", func() bool { return publisher.Post(harness.PublishPath+"entries", "1").Status == 204 })
}
