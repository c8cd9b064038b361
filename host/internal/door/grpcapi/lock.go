package grpcapi

import (
	"context"
	"strconv"
	"time"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/berth/berth/host/internal/block/lock"
)

func (a *api) TryLockAlpha1(ctx context.Context, in *pb.TryLockRequest) (*pb.TryLockResponse, error) {
	token, ok, err := lock.Acquire(ctx, a.Caller, lock.Request{
		Store: in.GetStoreName(), Resource: in.GetResourceId(), Owner: in.GetLockOwner(), Lease: time.Duration(in.GetExpiryInSeconds()) * time.Second,
	})
	if ok {
		// Dapr's reply has no field for it.
		_ = grpc.SetHeader(ctx, metadata.Pairs("berth-fencing-token", strconv.FormatUint(token, 10)))
	}
	return &pb.TryLockResponse{Success: ok}, err
}

func (a *api) UnlockAlpha1(ctx context.Context, in *pb.UnlockRequest) (*pb.UnlockResponse, error) {
	outcome, err := lock.Release(ctx, a.Caller, lock.Request{Store: in.GetStoreName(), Resource: in.GetResourceId(), Owner: in.GetLockOwner()})
	return &pb.UnlockResponse{Status: pb.UnlockResponse_Status(outcome)}, err
}
