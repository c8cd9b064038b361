package pluggable

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/components"
)

type stateStore struct {
	*instance
	client        componentspb.StateStoreClient
	transactions  componentspb.TransactionalStateStoreClient // nil if the component has none
	queries       componentspb.QueriableStateStoreClient     // likewise
	features      []string
	maxOperations int
}

func openStateStore(ctx context.Context, socket string, services []string, spec components.Spec) (components.Component, error) {
	i, err := openInstance(ctx, socket, spec.Name, func(ctx context.Context, conn *grpc.ClientConn) error {
		_, err := componentspb.NewStateStoreClient(conn).Init(ctx, &componentspb.InitRequest{Metadata: &componentspb.MetadataRequest{Properties: spec.Options}})
		return err
	})
	if err != nil {
		return nil, err
	}
	s := &stateStore{instance: i, client: componentspb.NewStateStoreClient(i)}
	if slices.Contains(services, componentspb.TransactionalStateStore_ServiceDesc.ServiceName) {
		s.transactions = componentspb.NewTransactionalStateStoreClient(i)
	}
	if slices.Contains(services, componentspb.QueriableStateStore_ServiceDesc.ServiceName) {
		s.queries = componentspb.NewQueriableStateStoreClient(i)
	}
	if slices.Contains(services, componentspb.TransactionalStoreMultiMaxSize_ServiceDesc.ServiceName) {
		limit, _ := componentspb.NewTransactionalStoreMultiMaxSizeClient(i).MultiMaxSize(ctx, new(componentspb.MultiMaxSizeRequest)) // without an answer, it has none
		s.maxOperations = int(max(limit.GetMaxSize(), 0))
	}
	reply, _ := s.client.Features(ctx, new(componentspb.FeaturesRequest)) // a store that does not say claims none
	s.features = slices.DeleteFunc(reply.GetFeatures(), func(feature string) bool { return feature == "TRANSACTIONAL" && s.transactions == nil })
	if s.transactions != nil && !slices.Contains(s.features, "TRANSACTIONAL") {
		s.features = append(s.features, "TRANSACTIONAL")
	}
	return s, nil
}

// Features returns what the store says that it can do, in Dapr's words.
func (s *stateStore) Features() []string { return s.features }

// MaxOperations implements [components.BoundedStore].
func (s *stateStore) MaxOperations() int { return s.maxOperations }

func (s *stateStore) Get(ctx context.Context, key string) (components.Item, error) {
	reply, err := s.client.Get(ctx, getRequest(ctx, key))
	if err != nil {
		return components.Item{}, plain(err)
	}
	return itemOf(reply), nil
}

func getRequest(ctx context.Context, key string) *componentspb.GetRequest {
	return &componentspb.GetRequest{Key: key, Metadata: components.MetadataOf(ctx), Consistency: componentspb.StateOptions_CONSISTENCY_STRONG}
}

// found is the answer for one key, alone or in bulk.
type found interface {
	GetData() []byte
	GetEtag() *componentspb.Etag
	GetMetadata() map[string]string
}

func itemOf(reply found) components.Item {
	// The protocol has no word for "absent": such a key has neither data nor an ETag.
	if len(reply.GetData()) == 0 && reply.GetEtag().GetValue() == "" {
		return components.Item{}
	}
	expires, _ := time.Parse(time.RFC3339, reply.GetMetadata()["ttlExpireTime"]) // zero if the store does not say
	return components.Item{Found: true, Value: reply.GetData(), ETag: reply.GetEtag().GetValue(), Expires: expires, Metadata: reply.GetMetadata()}
}

func (s *stateStore) Apply(ctx context.Context, ops []components.StateOp) (err error) {
	var writes []*componentspb.TransactionalStateOperation
	written := map[string]bool{}
	for _, op := range ops {
		// Deleting what was seen to be absent only asks that it still is.
		if op.Kind != components.Check && (op.Kind != components.Delete || op.Seen == nil || op.Seen.Found) {
			write, err := writeOf(op)
			if err != nil {
				return err
			}
			writes, written[op.Key] = append(writes, write), true
		} else if written[op.Key] {
			return fmt.Errorf("checking a key after writing it is %w", components.ErrUnsupported)
		} else if err := s.check(ctx, op); err != nil {
			return err
		}
	}

	switch {
	case len(writes) == 0:
	case len(writes) > 1 && s.transactions == nil:
		return fmt.Errorf("transactions are %w", components.ErrUnsupported)
	case len(writes) > 1:
		_, err = s.transactions.Transact(ctx, &componentspb.TransactionalStateRequest{Operations: writes, Metadata: components.MetadataOf(ctx)})
	case writes[0].GetSet() != nil:
		_, err = s.client.Set(ctx, writes[0].GetSet())
	default:
		_, err = s.client.Delete(ctx, writes[0].GetDelete())
	}
	return writeFailure(err)
}

// check reads the key just before the writes, since the protocol has conditions only on keys that it changes.
func (s *stateStore) check(ctx context.Context, op components.StateOp) error {
	now, err := s.Get(ctx, op.Key)
	if err != nil {
		return err
	}
	if seen := op.Seen; op.ETag != "" && op.ETag != now.ETag ||
		seen != nil && (seen.Found != now.Found || seen.ETag != now.ETag || !bytes.Equal(seen.Value, now.Value)) {
		return components.ErrConflict
	}
	return nil
}

func writeOf(op components.StateOp) (*componentspb.TransactionalStateOperation, error) {
	if seen := op.Seen; seen != nil {
		switch {
		case seen.Found && seen.ETag == "":
			return nil, fmt.Errorf("changing a key on condition that it is as it was read needs ETags, which are %w", components.ErrUnsupported)
		case op.ETag != "" && op.ETag != seen.ETag, op.FirstWrite && op.ETag == "" && seen.Found:
			return nil, components.ErrConflict
		}
		op.ETag, op.FirstWrite = seen.ETag, !seen.Found
	}
	options := &componentspb.StateOptions{Consistency: componentspb.StateOptions_CONSISTENCY_STRONG}
	if op.FirstWrite || op.ETag != "" {
		options.Concurrency = componentspb.StateOptions_CONCURRENCY_FIRST_WRITE
	}
	var etag *componentspb.Etag
	if op.ETag != "" {
		etag = &componentspb.Etag{Value: op.ETag}
	}
	if op.Kind == components.Delete {
		return &componentspb.TransactionalStateOperation{Request: &componentspb.TransactionalStateOperation_Delete{
			Delete: &componentspb.DeleteRequest{Key: op.Key, Etag: etag, Options: options, Metadata: op.Metadata},
		}}, nil
	}
	set := &componentspb.SetRequest{Key: op.Key, Value: op.Value, Etag: etag, Options: options, Metadata: map[string]string{}}
	if op.JSON {
		set.ContentType = "application/json"
	}
	if op.TTL == components.KeepForever {
		set.Metadata["ttlInSeconds"] = "-1"
	} else if op.TTL > 0 {
		set.Metadata["ttlInSeconds"] = strconv.FormatInt(int64((op.TTL+time.Second-1)/time.Second), 10)
	}
	maps.Copy(set.Metadata, op.Metadata)
	return &componentspb.TransactionalStateOperation{Request: &componentspb.TransactionalStateOperation_Set{Set: set}}, nil
}

// writeFailure finds the protocol's two ETag errors, which are violations of the field "etag".
func writeFailure(err error) error {
	failure := status.Convert(err)
	for _, detail := range failure.Details() {
		request, _ := detail.(*errdetails.BadRequest)
		for _, violation := range request.GetFieldViolations() {
			switch {
			case violation.GetField() != "etag":
			case failure.Code() == codes.FailedPrecondition:
				return components.ErrConflict
			case failure.Code() == codes.InvalidArgument:
				return components.ErrInvalidETag
			}
		}
	}
	return plain(err)
}
