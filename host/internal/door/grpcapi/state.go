package grpcapi

import (
	"context"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/state"
)

var concurrencies = map[commonpb.StateOptions_StateConcurrency]string{
	commonpb.StateOptions_CONCURRENCY_FIRST_WRITE: "first-write",
	commonpb.StateOptions_CONCURRENCY_LAST_WRITE:  "last-write",
}

var consistencies = map[commonpb.StateOptions_StateConsistency]string{
	commonpb.StateOptions_CONSISTENCY_EVENTUAL: "eventual",
	commonpb.StateOptions_CONSISTENCY_STRONG:   "strong",
}

func writeOf(item *commonpb.StateItem) state.Write {
	return state.Write{
		Key: item.GetKey(), Value: item.GetValue(), ETag: item.GetEtag().GetValue(),
		Concurrency: concurrencies[item.GetOptions().GetConcurrency()], Metadata: item.GetMetadata(),
		Consistency: consistencies[item.GetOptions().GetConsistency()],
	}
}

func (a *api) GetState(ctx context.Context, in *pb.GetStateRequest) (*pb.GetStateResponse, error) {
	ctx, err := state.ForTenant(components.WithMetadata(ctx, in.GetMetadata()), a.Caller, in.GetMetadata())
	if err != nil {
		return nil, err
	}
	item, err := a.State.Get(ctx, a.Caller, in.GetStoreName(), in.GetKey())
	return &pb.GetStateResponse{Data: item.Value, Etag: item.ETag, Metadata: state.Metadata(item)}, err
}

func (a *api) GetBulkState(ctx context.Context, in *pb.GetBulkStateRequest) (*pb.GetBulkStateResponse, error) {
	ctx, err := state.ForTenant(components.WithMetadata(ctx, in.GetMetadata()), a.Caller, in.GetMetadata())
	if err != nil {
		return nil, err
	}
	items, err := a.State.GetBulk(ctx, a.Caller, in.GetStoreName(), in.GetKeys())
	reply := &pb.GetBulkStateResponse{Items: make([]*pb.BulkStateItem, len(items))}
	for i, item := range items {
		reply.Items[i] = &pb.BulkStateItem{Key: item.Key, Data: item.Value, Etag: item.ETag, Metadata: state.Metadata(item.Item)}
		if item.Err != nil {
			reply.Items[i].Error = item.Err.Error()
		}
	}
	return reply, err
}

func (a *api) SaveState(ctx context.Context, in *pb.SaveStateRequest) (*emptypb.Empty, error) {
	return done(a.save(ctx, in.GetStoreName(), in.GetStates(), false))
}

func (a *api) DeleteState(ctx context.Context, in *pb.DeleteStateRequest) (*emptypb.Empty, error) {
	item := &commonpb.StateItem{Key: in.GetKey(), Etag: in.GetEtag(), Options: in.GetOptions(), Metadata: in.GetMetadata()}
	return done(a.save(ctx, in.GetStoreName(), []*commonpb.StateItem{item}, true))
}

func (a *api) DeleteBulkState(ctx context.Context, in *pb.DeleteBulkStateRequest) (*emptypb.Empty, error) {
	return done(a.save(ctx, in.GetStoreName(), in.GetStates(), true))
}

func (a *api) save(ctx context.Context, store string, items []*commonpb.StateItem, deleting bool) error {
	writes := make([]state.Write, len(items))
	for i, item := range items {
		writes[i] = writeOf(item)
		writes[i].Delete = deleting
	}
	return a.State.Save(ctx, a.Caller, store, writes)
}

func (a *api) ExecuteStateTransaction(ctx context.Context, in *pb.ExecuteStateTransactionRequest) (_ *emptypb.Empty, err error) {
	if _, err := state.FindTransactional(a.Caller, in.GetStoreName()); err != nil {
		return nil, err
	}
	writes := make([]state.Write, len(in.GetOperations()))
	for i, op := range in.GetOperations() {
		if writes[i], err = writeOf(op.GetRequest()).InTransaction(op.GetOperationType(), in.GetMetadata()); err != nil {
			return nil, err
		}
	}
	return done(a.State.Transact(components.WithMetadata(ctx, in.GetMetadata()), a.Caller, in.GetStoreName(), writes))
}
