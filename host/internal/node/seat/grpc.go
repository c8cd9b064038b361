package seat

import (
	"context"
	"errors"

	"google.golang.org/grpc"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/door/grpcapi"
	"github.com/berth/berth/host/internal/node/listen"
)

// listenGRPC opens the seat's gRPC API. The caller holds s.mu.
func (s *seat) listenGRPC(where *appspec.Listen) error {
	listeners, port, err := s.open(where, "grpc", where.GRPC)
	if err != nil {
		return listen.PortError("the gRPC API", err)
	}
	api := grpcapi.New(s.sidecar, where.MaxHeader)
	for _, listener := range listeners {
		go func() {
			if err := api.Serve(listen.Limited(listener)); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
				s.scope.Logger.Error("a port has stopped serving", "address", listener.Addr().String(), "error", err)
			}
		}()
	}
	s.ports.GRPC = port
	s.streams = append(s.streams, listen.Stopper(api.EndSubscriptions))
	s.servers = append(s.servers, listen.Stopper(func(ctx context.Context) {
		defer context.AfterFunc(ctx, api.Stop)()
		api.GracefulStop()
	}))
	return nil
}
