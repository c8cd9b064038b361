// Example is a pluggable component that serves a state store, a broker and a
// secret store on one socket. It keeps everything in memory.
//
//	go run ./components/pluggable/example /tmp/dapr-components-sockets/example.sock
package main

import (
	"context"
	"log"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/memory"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: example SOCKET")
	}
	log.Fatal(serve(os.Args[1]))
}

func serve(socket string) error {
	db, err := memory.Open(slog.Default())
	if err != nil {
		return err
	}
	broker, err := db.Broker(components.Spec{Name: "example"})
	if err != nil {
		return err
	}
	server, state := grpc.NewServer(), &stateServer{db: db}
	componentspb.RegisterStateStoreServer(server, state)
	componentspb.RegisterTransactionalStateStoreServer(server, state)
	componentspb.RegisterPubSubServer(server, &pubsubServer{broker: broker})
	componentspb.RegisterSecretStoreServer(server, new(secretServer))
	reflection.Register(server) // how the host finds out what the socket serves

	if err := os.MkdirAll(filepath.Dir(socket), 0o700); err != nil {
		return err
	}
	if info, err := os.Lstat(socket); err == nil && info.Mode()&os.ModeSocket != 0 {
		os.Remove(socket) // left by an earlier run
	}
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return err
	}
	log.Println("listening on", socket)
	return server.Serve(listener)
}

// instances holds what Init made for each Component document that names this socket.
type instances[T any] struct{ byName sync.Map }

func instanceName(ctx context.Context) string {
	return strings.Join(metadata.ValueFromIncomingContext(ctx, "x-component-instance"), "")
}

func (i *instances[T]) set(ctx context.Context, instance T) {
	i.byName.Store(instanceName(ctx), instance)
}

func (i *instances[T]) get(ctx context.Context) (instance T, err error) {
	found, ok := i.byName.Load(instanceName(ctx))
	if !ok {
		return instance, status.Error(codes.FailedPrecondition, "Init has not been called")
	}
	return found.(T), nil
}
