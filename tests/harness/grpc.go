package harness

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"testing"
	"time"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	_ "google.golang.org/genproto/googleapis/rpc/errdetails" // so that a status can show its details
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// Dial connects to a gRPC target until the test ends.
func Dial(t testing.TB, target string) *grpc.ClientConn {
	t.Helper()
	conn, err := grpc.NewClient(target, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// Conn connects to the host's gRPC port.
func (h *Host) Conn() *grpc.ClientConn { return Dial(h.t, "127.0.0.1:"+strconv.Itoa(h.GRPCPort)) }

// GRPC returns a client of the host's gRPC API.
func (h *Host) GRPC() pb.DaprClient { return pb.NewDaprClient(h.Conn()) }

// ServeGRPC runs a server as an app until the test ends, and returns the flags that point a host at it.
func ServeGRPC(t testing.TB, server *grpc.Server) []string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go server.Serve(listener) //nolint:errcheck // it ends when the test stops it
	t.Cleanup(server.Stop)
	return []string{"--app-protocol", "grpc", "--app-port", strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)}
}

// Outcome is what a call returned.
type Outcome[T any] struct {
	reply T
	err   error
}

// Try keeps a call's results, for [Outcome.Must].
func Try[T any](reply T, err error) Outcome[T] { return Outcome[T]{reply, err} }

// Must returns the reply of a call that had to succeed.
func (o Outcome[T]) Must(t *testing.T) T {
	t.Helper()
	if o.err != nil {
		t.Fatal(o.err)
	}
	return o.reply
}

// ErrorOf drops a call's reply.
func ErrorOf[T any](_ T, err error) error { return err }

// WantCode fails the test unless a status has the code, and each of the texts.
func WantCode(t *testing.T, err error, code codes.Code, texts ...string) {
	t.Helper()
	failure := status.Convert(err)
	if failure.Code() != code {
		t.Fatalf("got %v, want %v", err, code)
	}
	Contains(t, fmt.Sprint(failure.Message(), failure.Details()), texts...)
}

// Bounded returns a context with metadata that ends before the test's own time does.
func Bounded(t *testing.T, pairs ...string) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return metadata.AppendToOutgoingContext(ctx, pairs...)
}

// SaveRequest saves one key in statestore.
func SaveRequest(key, value string) *pb.SaveStateRequest {
	return &pb.SaveStateRequest{StoreName: "statestore", States: []*commonpb.StateItem{{Key: key, Value: []byte(value)}}}
}
