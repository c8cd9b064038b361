package harness

import (
	"net"
	"strconv"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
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
