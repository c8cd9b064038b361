package bindings

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"syscall"
	"testing"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/reflection"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// plug serves a pluggable component on mine.sock, and returns the variable that names its folder.
func plug(t *testing.T, register func(*grpc.Server)) string {
	folder := harness.Try(os.MkdirTemp("", "berth")).Must(t)
	server := grpc.NewServer()
	register(server)
	reflection.Register(server)
	go server.Serve(harness.Try(net.Listen("unix", folder+"/mine.sock")).Must(t)) //nolint:errcheck // it ends with the test
	t.Cleanup(func() {
		server.Stop()
		os.RemoveAll(folder)
	})
	return "DAPR_COMPONENTS_SOCKETS_FOLDER=" + folder
}

// source is an input binding that hands each of its streams to the test.
type source struct {
	componentspb.UnimplementedInputBindingServer
	streams chan reading
}

type reading struct {
	componentspb.InputBinding_ReadServer
	end func()
}

func (source) Init(context.Context, *componentspb.InputBindingInitRequest) (*componentspb.InputBindingInitResponse, error) {
	return new(componentspb.InputBindingInitResponse), nil
}

func (s source) Read(stream componentspb.InputBinding_ReadServer) error {
	ctx, end := context.WithCancel(stream.Context())
	defer end()
	select {
	case s.streams <- reading{stream, end}:
	case <-ctx.Done():
	}
	<-ctx.Done()
	return nil
}

// serveInbox starts a host whose binding inbox the test sends events through.
func serveInbox(t *testing.T, flags ...string) (*harness.Host, func() reading) {
	s := source{streams: make(chan reading)}
	variable := plug(t, func(server *grpc.Server) { componentspb.RegisterInputBindingServer(server, s) })
	h := harness.Serve(t, append([]string{variable, "--resources-path", harness.Resources(t, harness.Component("inbox", "bindings.mine")+"  initTimeout: 2m\n")}, flags...)...)
	return h, func() reading {
		select {
		case stream := <-s.streams:
			return stream
		case <-harness.Bounded(t).Done():
			t.Fatal("the host does not read the binding")
			return reading{}
		}
	}
}

func (r reading) send(t *testing.T, data string) {
	harness.Must(t, r.Send(&componentspb.ReadResponse{MessageId: data, Data: []byte(data)}))
}

// outcome returns the next answer's reply, followed by its error.
func (r reading) outcome(t *testing.T) string {
	answer := harness.Try(r.Recv()).Must(t)
	return string(answer.GetResponseData()) + answer.GetResponseError().GetMessage()
}

func TestAGuestsHandlerOfAnInputIsATransaction(t *testing.T) {
	t.Parallel()
	h, next := serveInbox(t, "--app-id", "courier", "--wasm", harness.Guest(t, courier))
	stream := next()
	for _, step := range [][2]string{{"a", "1"}, {"a", "2"}, {"fail", "app courier: not this one"}, {"drop", ""}} {
		stream.send(t, step[0])
		harness.WantEqual(t, stream.outcome(t), step[1])
	}
	h.Get(harness.StatePath + "/inbox-fail").Want(204)
	h.Get(harness.StatePath + "/inbox-drop").Want(204)

	stream.end()
	stream = next()
	stream.send(t, "a")
	harness.WantEqual(t, stream.outcome(t), "3")
}

func TestAStoppingHostFinishesItsEvents(t *testing.T) {
	t.Parallel()
	app, finish := harness.NewApp(t), make(chan struct{})
	app.Record("POST /inbox", func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-finish:
			fmt.Fprint(w, "done")
		case <-r.Context().Done():
		}
	})
	h, next := serveInbox(t, "--app-port", app.Port, "--dapr-graceful-shutdown-seconds", "120")
	stream := next()
	stream.send(t, "slow")
	app.AwaitCalls("POST /inbox", 1)
	h.Signal(syscall.SIGTERM)
	testenv.Eventually(t, "the host is stopping", func() bool { return h.Get("/v1.0/healthz").Status != 204 })
	close(finish)
	harness.WantEqual(t, stream.outcome(t), "done")
	harness.WantEqual(t, h.Wait(), 0)
}

// table is a store whose every query finds the keys of several apps.
type table struct {
	componentspb.UnimplementedStateStoreServer
	asked chan *componentspb.Query
}

func (table) Init(context.Context, *componentspb.InitRequest) (*componentspb.InitResponse, error) {
	return new(componentspb.InitResponse), nil
}

func (s table) Query(_ context.Context, in *componentspb.QueryRequest) (*componentspb.QueryResponse, error) {
	s.asked <- in.GetQuery()
	return &componentspb.QueryResponse{Token: "next", Items: []*componentspb.QueryItem{
		{Key: "app||mine", Data: []byte("1")}, {Key: "other||theirs", Data: []byte("2")}, {Key: "app||Actor||1||inner", Data: []byte("3")},
	}}, nil
}

func TestAPluggableStoresQueryFindsOnlyTheCallersKeys(t *testing.T) {
	t.Parallel()
	store := table{asked: make(chan *componentspb.Query, 10)}
	variable := plug(t, func(server *grpc.Server) {
		componentspb.RegisterStateStoreServer(server, store)
		componentspb.RegisterQueriableStateStoreServer(server, store)
	})
	h := harness.Serve(t, variable, "--app-id", "app", "--embedded", "--resources-path", harness.Resources(t, harness.Component("statestore", "state.mine")+"  initTimeout: 2m\n"))
	const path = "/v1.0-alpha1/state/statestore/query"
	h.Post(path, `{"filter":{"EQ":{"a.b":1}},"sort":[{"key":"a","order":"DESC"}],"page":{"limit":3,"token":"t"}}`).
		WantBody(`{"results":[{"key":"mine","data":1}],"token":"next"}`)
	query := <-store.asked
	harness.WantEqual(t, fmt.Sprintf("%s %v %d %s", query.GetFilter()["EQ"].GetValue(), query.GetSort()[0].GetOrder(), query.GetPagination().GetLimit(), query.GetPagination().GetToken()),
		`{"a.b":1} DESC 3 t`)
	h.Post(path, `{"filter":{"OR":[{"EQ":{"a' OR 1=1 --":1}}]}}`).Want(400, "must be letters")
	h.Post(path, `{"sort":[{"key":"a;"}]}`).Want(400, "must be letters")
}
