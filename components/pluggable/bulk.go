package pluggable

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"

	"github.com/berth/berth/components"
)

// GetEach implements [components.BulkStore].
func (s *stateStore) GetEach(ctx context.Context, keys []string) ([]components.Item, []error, error) {
	request := &componentspb.BulkGetRequest{Options: new(componentspb.BulkGetRequestOptions)}
	for _, key := range keys {
		request.Items = append(request.Items, getRequest(ctx, key))
	}
	reply, err := s.client.BulkGet(ctx, request)
	if err != nil {
		return nil, nil, plain(err)
	}
	// A store answers in any order, and may leave out the keys that are absent.
	byKey := map[string]*componentspb.BulkStateItem{}
	for _, item := range reply.GetItems() {
		byKey[item.GetKey()] = item
	}
	items, failures := make([]components.Item, len(keys)), make([]error, len(keys))
	for i, key := range keys {
		if items[i] = itemOf(byKey[key]); byKey[key].GetError() != "" {
			failures[i] = errors.New(byKey[key].GetError())
		}
	}
	return items, failures, nil
}

// ApplyEach implements [components.BulkStore].
func (s *stateStore) ApplyEach(ctx context.Context, ops []components.StateOp) (err error) {
	options := new(componentspb.BulkSetRequestOptions)
	sets, deletes := &componentspb.BulkSetRequest{Options: options}, &componentspb.BulkDeleteRequest{Options: new(componentspb.BulkDeleteRequestOptions)}
	for _, op := range ops {
		switch write, err := writeOf(op); {
		case err != nil:
			return err
		case write.GetSet() != nil:
			sets.Items = append(sets.Items, write.GetSet())
		default:
			deletes.Items = append(deletes.Items, write.GetDelete())
		}
	}
	switch {
	case len(deletes.Items) == 0:
		_, err = s.client.BulkSet(ctx, sets)
	case len(sets.Items) == 0:
		_, err = s.client.BulkDelete(ctx, deletes)
	default:
		return fmt.Errorf("saving and deleting in one bulk call is %w", components.ErrUnsupported)
	}
	return writeFailure(err)
}

func (b *broker) publishBulk(ctx context.Context, topic string, messages []components.Message) error {
	request := &componentspb.BulkPublishRequest{PubsubName: b.spec.Name, Topic: topic, Metadata: components.MetadataOf(ctx)}
	for i, message := range messages {
		request.Entries = append(request.Entries, &componentspb.BulkMessageEntry{EntryId: strconv.Itoa(i), Event: message.Data, Metadata: message.Metadata})
	}
	reply, err := componentspb.NewPubSubClient(b.own).BulkPublish(ctx, request)
	if failed := reply.GetFailedEntries(); len(failed) > 0 {
		return components.WithFate(components.InDoubt, fmt.Errorf("%d of %d events were not published: %s", len(failed), len(messages), failed[0].GetError()))
	}
	return plain(err)
}
