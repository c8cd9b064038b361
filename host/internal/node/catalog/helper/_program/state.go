package main

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/dapr/components-contrib/metadata"
	"github.com/dapr/components-contrib/state"
	"github.com/dapr/components-contrib/state/query"
	pb "github.com/dapr/dapr/pkg/proto/components/v1"
	"github.com/dapr/kit/logger"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

type stateServer struct {
	pb.UnimplementedStateStoreServer
	conn  *connection
	store state.Store
}

func stateStore[T state.Store](construct func(logger.Logger) T) service {
	return func(c *connection) {
		s := &stateServer{conn: c, store: construct(log)}
		pb.RegisterStateStoreServer(c, s)
		if _, ok := s.store.(state.TransactionalStore); ok {
			pb.RegisterTransactionalStateStoreServer(c, s)
		}
		if _, ok := s.store.(state.TransactionalStoreMultiMaxSize); ok {
			pb.RegisterTransactionalStoreMultiMaxSizeServer(c, s)
		}
		if _, ok := s.store.(state.Querier); ok {
			pb.RegisterQueriableStateStoreServer(c, s)
		}
	}
}

func (s *stateServer) Init(ctx context.Context, in *pb.InitRequest) (*pb.InitResponse, error) {
	return new(pb.InitResponse), s.conn.open(ctx, s.store, in.GetMetadata(), func(base metadata.Base) error {
		return s.store.Init(ctx, state.Metadata{Base: base})
	})
}

func (s *stateServer) Features(context.Context, *pb.FeaturesRequest) (*pb.FeaturesResponse, error) {
	return &pb.FeaturesResponse{Features: names(s.store.Features())}, nil
}

func (s *stateServer) MultiMaxSize(context.Context, *pb.MultiMaxSizeRequest) (*pb.MultiMaxSizeResponse, error) {
	return &pb.MultiMaxSizeResponse{MaxSize: int64(s.store.(state.TransactionalStoreMultiMaxSize).MultiMaxSize())}, nil
}

func (s *stateServer) Get(ctx context.Context, in *pb.GetRequest) (*pb.GetResponse, error) {
	out, err := s.store.Get(ctx, new(getRequest(in)))
	if out == nil {
		return new(pb.GetResponse), err
	}
	return &pb.GetResponse{Data: out.Data, Etag: toETag(out.ETag), Metadata: asText(out.Metadata), ContentType: orEmpty(out.ContentType)}, err
}

func (s *stateServer) BulkGet(ctx context.Context, in *pb.BulkGetRequest) (*pb.BulkGetResponse, error) {
	items, err := s.store.BulkGet(ctx, each(in.GetItems(), getRequest), state.BulkGetOpts{Parallelism: bulkParallelism})
	return &pb.BulkGetResponse{Items: each(items, func(item state.BulkGetResponse) *pb.BulkStateItem {
		return &pb.BulkStateItem{Key: item.Key, Data: item.Data, Etag: toETag(item.ETag), Error: secrets.hide(item.Error), Metadata: asText(item.Metadata)}
	})}, err
}

func (s *stateServer) Set(ctx context.Context, in *pb.SetRequest) (*pb.SetResponse, error) {
	return new(pb.SetResponse), writeFailure(s.store.Set(ctx, new(setRequest(in))))
}

func (s *stateServer) BulkSet(ctx context.Context, in *pb.BulkSetRequest) (*pb.BulkSetResponse, error) {
	return new(pb.BulkSetResponse), writeFailure(s.store.BulkSet(ctx, each(in.GetItems(), setRequest), state.BulkStoreOpts{Parallelism: bulkParallelism}))
}

func (s *stateServer) Delete(ctx context.Context, in *pb.DeleteRequest) (*pb.DeleteResponse, error) {
	return new(pb.DeleteResponse), writeFailure(s.store.Delete(ctx, new(deleteRequest(in))))
}

func (s *stateServer) BulkDelete(ctx context.Context, in *pb.BulkDeleteRequest) (*pb.BulkDeleteResponse, error) {
	return new(pb.BulkDeleteResponse), writeFailure(s.store.BulkDelete(ctx, each(in.GetItems(), deleteRequest), state.BulkStoreOpts{Parallelism: bulkParallelism}))
}

func (s *stateServer) Transact(ctx context.Context, in *pb.TransactionalStateRequest) (*pb.TransactionalStateResponse, error) {
	operations := each(in.GetOperations(), func(op *pb.TransactionalStateOperation) state.TransactionalStateOperation {
		if op.GetSet() != nil {
			return setRequest(op.GetSet())
		}
		return deleteRequest(op.GetDelete())
	})
	err := s.store.(state.TransactionalStore).Multi(ctx, &state.TransactionalStateRequest{Operations: operations, Metadata: writable(in.GetMetadata())})
	return new(pb.TransactionalStateResponse), writeFailure(err)
}

func (s *stateServer) Query(ctx context.Context, in *pb.QueryRequest) (*pb.QueryResponse, error) {
	q, err := queryOf(in.GetQuery())
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	out, err := s.store.(state.Querier).Query(ctx, &state.QueryRequest{Query: q, Metadata: writable(in.GetMetadata())})
	if out == nil {
		return new(pb.QueryResponse), err
	}
	return &pb.QueryResponse{Token: out.Token, Items: each(out.Results, func(item state.QueryItem) *pb.QueryItem {
		return &pb.QueryItem{Key: item.Key, Data: item.Data, Etag: toETag(item.ETag), Error: secrets.hide(item.Error)}
	})}, err
}

func queryOf(in *pb.Query) (q query.Query, err error) {
	q.Filters = map[string]any{}
	for operator, operand := range in.GetFilter() {
		var decoded any
		if err := json.Unmarshal(operand.GetValue(), &decoded); err != nil {
			return q, err
		}
		q.Filters[operator] = decoded
	}
	q.Sort = each(in.GetSort(), func(by *pb.Sorting) query.Sorting {
		return query.Sorting{Key: by.GetKey(), Order: by.GetOrder().String()}
	})
	q.Page = query.Pagination{Limit: int(in.GetPagination().GetLimit()), Token: in.GetPagination().GetToken()}
	if len(q.Filters) > 0 {
		q.Filter, err = query.ParseFilter(q.Filters)
	}
	return q, err
}

// writeFailure puts the two errors of ETags in the protocol's form.
func writeFailure(err error) error {
	failure, ok := errors.AsType[*state.ETagError](err)
	if !ok {
		return err
	}
	code := codes.FailedPrecondition
	if failure.Kind() == state.ETagInvalid {
		code = codes.InvalidArgument
	}
	detailed, _ := status.New(code, failure.Error()).WithDetails(&errdetails.BadRequest{ // only a status of OK takes none
		FieldViolations: []*errdetails.BadRequest_FieldViolation{{Field: "etag"}},
	})
	return detailed.Err()
}
