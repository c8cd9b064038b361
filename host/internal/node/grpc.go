package node

import (
	"context"
	"errors"

	"google.golang.org/grpc"

	"github.com/berth/berth/host/internal/appspec"
	"github.com/berth/berth/host/internal/grpcapi"
)

// listenGRPC opens the seat's gRPC API. The caller holds s.mu.
func (s *seat) listenGRPC(where *appspec.Listen) error {
	listeners, port, err := s.open(where, "grpc", where.GRPC)
	if err != nil {
		return portError("the gRPC API", err)
	}
	api := grpcapi.New(s.sidecar, where.MaxHeader)
	for _, listener := range listeners {
		go func() {
			if err := api.Serve(limited(listener)); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
				s.scope.Logger.Error("a port has stopped serving", "address", listener.Addr().String(), "error", err)
			}
		}()
	}
	s.ports.GRPC = port
	s.inbound = append(s.inbound, stopper(api.EndSubscriptions))
	s.servers = append(s.servers, stopper(func(ctx context.Context) {
		defer context.AfterFunc(ctx, api.Stop)()
		api.GracefulStop()
	}))
	return nil
}

// stopper is a function as a server.
type stopper func(ctx context.Context)

func (f stopper) stop(ctx context.Context) { f(ctx) }
