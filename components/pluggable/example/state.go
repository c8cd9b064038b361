package main

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/components/embedded"

	"github.com/berth/berth/components"
)

type stateServer struct {
	componentspb.UnimplementedStateStoreServer
	instances[components.StateStore]
	db *embedded.DB
}

func (s *stateServer) Init(ctx context.Context, in *componentspb.InitRequest) (*componentspb.InitResponse, error) {
	store, err := s.db.StateStore(components.Spec{Name: instanceName(ctx), Options: in.GetMetadata().GetProperties()})
	if err == nil {
		s.set(ctx, store)
	}
	return new(componentspb.InitResponse), err
}

func (s *stateServer) Features(context.Context, *componentspb.FeaturesRequest) (*componentspb.FeaturesResponse, error) {
	return &componentspb.FeaturesResponse{Features: []string{"ETAG", "TRANSACTIONAL", "TTL"}}, nil
}

func (s *stateServer) Get(ctx context.Context, in *componentspb.GetRequest) (*componentspb.GetResponse, error) {
	store, err := s.get(ctx)
	if err != nil {
		return nil, err
	}
	item, err := store.Get(ctx, in.GetKey())
	reply := &componentspb.GetResponse{Data: item.Value, Etag: &componentspb.Etag{Value: item.ETag}}
	if !item.Expires.IsZero() {
		reply.Metadata = map[string]string{"ttlExpireTime": item.Expires.Format(time.RFC3339)}
	}
	return reply, err
}

func (s *stateServer) Set(ctx context.Context, in *componentspb.SetRequest) (*componentspb.SetResponse, error) {
	return new(componentspb.SetResponse), s.apply(ctx, put(in))
}

func (s *stateServer) Delete(ctx context.Context, in *componentspb.DeleteRequest) (*componentspb.DeleteResponse, error) {
	return new(componentspb.DeleteResponse), s.apply(ctx, remove(in))
}

func (s *stateServer) Transact(ctx context.Context, in *componentspb.TransactionalStateRequest) (*componentspb.TransactionalStateResponse, error) {
	var ops []components.StateOp
	for _, op := range in.GetOperations() {
		if op.GetSet() != nil {
			ops = append(ops, put(op.GetSet()))
		} else {
			ops = append(ops, remove(op.GetDelete()))
		}
	}
	return new(componentspb.TransactionalStateResponse), s.apply(ctx, ops...)
}

func put(in *componentspb.SetRequest) components.StateOp {
	op := components.StateOp{
		Key: in.GetKey(), Value: in.GetValue(), ETag: in.GetEtag().GetValue(),
		FirstWrite: in.GetOptions().GetConcurrency() == componentspb.StateOptions_CONCURRENCY_FIRST_WRITE,
	}
	if seconds, err := strconv.Atoi(in.GetMetadata()["ttlInSeconds"]); err == nil {
		op.TTL = max(time.Duration(seconds)*time.Second, components.KeepForever)
	}
	return op
}

func remove(in *componentspb.DeleteRequest) components.StateOp {
	return components.StateOp{Kind: components.Delete, Key: in.GetKey(), ETag: in.GetEtag().GetValue()}
}

func (s *stateServer) apply(ctx context.Context, ops ...components.StateOp) error {
	store, err := s.get(ctx)
	if err != nil {
		return err
	}
	switch err = store.Apply(ctx, ops); {
	case errors.Is(err, components.ErrConflict):
		return etagError(codes.FailedPrecondition, err)
	case errors.Is(err, components.ErrInvalidETag):
		return etagError(codes.InvalidArgument, err)
	}
	return err
}

func etagError(code codes.Code, cause error) error {
	failure, err := status.New(code, cause.Error()).WithDetails(&errdetails.BadRequest{
		FieldViolations: []*errdetails.BadRequest_FieldViolation{{Field: "etag", Description: cause.Error()}},
	})
	return cmp.Or(err, failure.Err())
}
