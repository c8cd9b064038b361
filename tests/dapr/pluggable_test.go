package dapr

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	cpb "github.com/dapr/dapr/pkg/proto/components/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/tests/harness"
)

// diary holds a line for each call that a component has had.
type diary struct {
	mu    sync.Mutex
	lines []string
}

func (d *diary) note(parts ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lines = append(d.lines, strings.TrimSpace(fmt.Sprintln(parts...)))
}

// take returns the lines so far, and forgets them.
func (d *diary) take() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	defer func() { d.lines = nil }()
	return strings.Join(d.lines, "; ")
}

// serveComponent returns the variable with which a host finds a server as the type KIND.own.
func serveComponent(t *testing.T, register func(*grpc.Server)) string {
	folder, server := shortFolder(t), grpc.NewServer()
	register(server)
	reflection.Register(server)
	go server.Serve(harness.Try(net.Listen("unix", filepath.Join(folder, "own.sock"))).Must(t)) //nolint:errcheck // it ends with the test
	t.Cleanup(server.Stop)
	return "DAPR_COMPONENTS_SOCKETS_FOLDER=" + folder
}

// plainStore has no transactions, and fails each delete in its own way.
type plainStore struct {
	cpb.UnimplementedStateStoreServer
	diary
}

func (*plainStore) Init(context.Context, *cpb.InitRequest) (*cpb.InitResponse, error) {
	return new(cpb.InitResponse), nil
}

func (s *plainStore) Get(_ context.Context, in *cpb.GetRequest) (*cpb.GetResponse, error) {
	return &cpb.GetResponse{Data: []byte("1"), Metadata: map[string]string{"echo": in.GetMetadata()["shard"]}}, nil
}

func (s *plainStore) BulkGet(_ context.Context, in *cpb.BulkGetRequest) (*cpb.BulkGetResponse, error) {
	keys := in.GetItems()
	return &cpb.BulkGetResponse{Items: []*cpb.BulkStateItem{{Key: keys[1].GetKey(), Error: "torn"}, {Key: keys[0].GetKey(), Data: []byte(keys[0].GetMetadata()["shard"])}}}, nil
}

func (s *plainStore) BulkSet(_ context.Context, in *cpb.BulkSetRequest) (*cpb.BulkSetResponse, error) {
	for _, item := range in.GetItems() {
		s.note("bulk", item.GetKey(), item.GetMetadata())
	}
	return new(cpb.BulkSetResponse), nil
}

func (*plainStore) Delete(context.Context, *cpb.DeleteRequest) (*cpb.DeleteResponse, error) {
	own, _ := status.New(codes.DataLoss, "shredded").WithDetails(&errdetails.ErrorInfo{
		Reason: "SHREDDER", Domain: "example.com", Metadata: map[string]string{"kit_error": "true", "http_code": "511"},
	})
	return nil, own.Err()
}

func TestAPluggableStoreGetsMetadataAndBulkCallsAndChoosesItsErrors(t *testing.T) {
	t.Parallel()
	store := new(plainStore)
	h := harness.Serve(t, serveComponent(t, func(s *grpc.Server) { cpb.RegisterStateStoreServer(s, store) }),
		"--resources-path", harness.Resources(t, harness.Component("statestore", "state.own")))
	h.Post(harness.StatePath+"?metadata.shard=7", `[{"key":"a","value":1,"metadata":{"own":"x"}},{"key":"b","value":2}]`).Want(204)
	harness.WantEqual(t, store.take(), "bulk berth||a map[own:x shard:7]; bulk berth||b map[shard:7]")
	harness.WantEqual(t, h.Get(harness.StatePath+"/a?metadata.shard=8").WantBody("1").Header.Get("metadata.echo"), "8")
	h.Post(harness.StatePath+"/bulk?metadata.shard=9", `{"keys":["a","b","c"]}`).WantBody(`[{"key":"a","data":9},{"key":"b","error":"torn"},{"key":"c"}]`)
	h.Post(harness.StatePath+"/transaction", "not JSON").Want(500, "DAPR_STATE_TRANSACTIONS_NOT_SUPPORTED", `"links"`)

	h.Do("DELETE", harness.StatePath+"/a", "").Want(511, "ERR_STATE_DELETE", "failed deleting state with key a: api error: code = DataLoss desc = shredded")
	err := harness.ErrorOf(h.GRPC().DeleteState(harness.Bounded(t), &pb.DeleteStateRequest{StoreName: "statestore", Key: "a"}))
	harness.WantCode(t, err, codes.DataLoss, "SHREDDER", "example.com")
	harness.WantEqual(t, status.Convert(err).Message(), "shredded")
}

// pushingBroker is unavailable to publishers, and has one message on its way when it is paused.
type pushingBroker struct {
	cpb.UnimplementedPubSubServer
	diary
	subscribed, paused chan struct{}
}

func (*pushingBroker) Init(context.Context, *cpb.PubSubInitRequest) (*cpb.PubSubInitResponse, error) {
	return new(cpb.PubSubInitResponse), nil
}

func (b *pushingBroker) Publish(_ context.Context, in *cpb.PublishRequest) (*cpb.PublishResponse, error) {
	b.note("publish", in.GetMetadata()["cloudevent.type"])
	return nil, status.Error(codes.Unavailable, "away")
}

func (b *pushingBroker) Pause(context.Context, *cpb.PauseRequest) (*cpb.PauseResponse, error) {
	close(b.paused)
	return new(cpb.PauseResponse), nil
}

func (b *pushingBroker) PullMessages(stream cpb.PubSub_PullMessagesServer) error {
	first, err := stream.Recv()
	b.note("pull", first.GetTopic().GetMetadata())
	close(b.subscribed)
	<-b.paused
	if err == nil {
		err = stream.Send(&cpb.PullMessagesResponse{Id: "last", Data: []byte(`{"id":"1"}`)})
	}
	ack, _ := stream.Recv()
	b.note("ack", ack.GetAckMessageId())
	for err == nil { // a stream that ended here would rightly be opened again
		_, err = stream.Recv()
	}
	return nil
}

func TestAPluggableBrokerIsRetriedByMatchingAndPausedBeforeAStop(t *testing.T) {
	t.Parallel()
	broker := &pushingBroker{subscribed: make(chan struct{}), paused: make(chan struct{})}
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in","metadata":{"queue":"fast"}}]`)
	app.Answer("/in", "")
	h := harness.Serve(t, serveComponent(t, func(s *grpc.Server) { cpb.RegisterPubSubServer(s, broker) }), "--app-port", app.Port,
		"--resources-path", harness.ResiliencyFolder(t, `
policies: {retries: {r: {duration: 1ms, maxRetries: 2, matching: {httpStatusCodes: 503, gRPCStatusCodes: 13}}}}
targets: {components: {pubsub: {outbound: {retry: r}}}}`, harness.Component("pubsub", "pubsub.own")))
	<-broker.subscribed
	h.AwaitReady()
	harness.WantEqual(t, broker.take(), "pull map[queue:fast]")

	h.Post(harness.PublishPath+"t?metadata.cloudevent.type=x", "1").Want(500, "DAPR_PUBSUB_PUBLISH_MESSAGE")
	harness.WantEqual(t, broker.take(), "publish x; publish x; publish x")
	harness.WantCode(t, harness.ErrorOf(h.GRPC().PublishEvent(harness.Bounded(t), &pb.PublishEventRequest{PubsubName: "pubsub", Topic: "t"})), codes.Internal)
	harness.WantEqual(t, broker.take(), "publish")

	h.Post("/v1.0/shutdown", "").Want(204)
	harness.WantEqual(t, h.Wait(), 0)
	harness.WantEqual(t, broker.take(), "ack last")
}
