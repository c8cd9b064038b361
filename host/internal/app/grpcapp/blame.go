package grpcapp

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/wire/fault"
)

// silence is the status of a call that the app did not answer.
type silence struct {
	error
	blame fault.Blame
}

func (s *silence) Blame() fault.Blame         { return s.blame }
func (s *silence) GRPCStatus() *status.Status { return status.Convert(s.error) }

// layBlame tells gRPC's own Unavailable from one that the app answered with.
func layBlame(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, send grpc.UnaryInvoker, options ...grpc.CallOption) error {
	var reached peer.Peer
	var trailer metadata.MD
	err := send(ctx, method, request, reply, conn, append(options, grpc.Peer(&reached), grpc.Trailer(&trailer))...)
	switch {
	case status.Code(err) != codes.Unavailable || len(trailer) > 0:
		return err
	case reached.Addr == nil:
		return &silence{err, fault.Outage}
	}
	return &silence{err, fault.Interruption}
}
