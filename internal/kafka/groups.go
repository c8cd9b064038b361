package kafka

import (
	"context"
	"errors"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/berth/berth/components"
)

// listOffsets returns one end of each of a topic's partitions. A topic that does not exist has none.
func listOffsets(ctx context.Context, list func(context.Context, ...string) (kadm.ListedOffsets, error), topic string) (cursor, error) {
	listed, err := list(ctx, topic)
	if err != nil {
		return nil, err
	}
	offsets := cursor{}
	for number, end := range listed[topic] {
		if end.Err == nil {
			offsets[number] = end.Offset
		} else if number >= 0 || !errors.Is(end.Err, kerr.UnknownTopicOrPartition) {
			return nil, end.Err
		}
	}
	return offsets, nil
}

// extent returns where each partition starts, and where its next message will go.
func (b *Broker) extent(ctx context.Context, topic string) (starts, ends cursor, err error) {
	if err = checkTopic(topic); err != nil {
		return nil, nil, err
	}
	if starts, err = listOffsets(ctx, b.admin.ListStartOffsets, topic); err == nil {
		ends, err = listOffsets(ctx, b.admin.ListEndOffsets, topic)
	}
	return starts, ends, fated(err)
}

// offsetsOf returns what a group has committed in a topic.
func (b *Broker) offsetsOf(ctx context.Context, topic, group string) (map[int32]kadm.OffsetResponse, error) {
	fetched, err := b.admin.FetchOffsets(ctx, group)
	if errors.Is(err, kerr.GroupIDNotFound) {
		return nil, nil
	}
	return fetched[topic], errors.Join(err, fetched.Error())
}

// Groups implements [components.Browser].
func (b *Broker) Groups(ctx context.Context, topic string) (groups []components.GroupStatus, _ error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	listed, err := b.admin.ListGroups(ctx)
	if err != nil {
		return nil, fated(err)
	}
	names := slices.DeleteFunc(listed.Groups(), func(name string) bool { return name == dismissedGroup })
	fetched := b.admin.FetchManyOffsets(ctx, names...)
	starts, ends, err := b.extent(ctx, topic)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		// Others' groups may be closed to this client, or be of a kind that has no offsets.
		if group := fetched[name]; len(group.Fetched[topic]) > 0 {
			groups = append(groups, b.status(topic, name, group.Fetched[topic], starts, ends))
		} else if group.Err != nil && components.FateOf(fated(group.Err)) != components.Refused {
			return nil, fated(group.Err)
		}
	}
	return groups, nil
}

// Group implements [components.Log].
func (b *Broker) Group(ctx context.Context, topic, group string) (components.GroupStatus, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	committed, err := b.offsetsOf(ctx, topic, group)
	if err != nil {
		return components.GroupStatus{}, fated(err)
	}
	starts, ends, err := b.extent(ctx, topic)
	return b.status(topic, group, committed, starts, ends), err
}

// status counts as pending only this process's work, since Kafka knows of none.
func (b *Broker) status(topic, group string, committed map[int32]kadm.OffsetResponse, starts, ends cursor) components.GroupStatus {
	status := components.GroupStatus{Group: group}
	for number, end := range ends {
		status.Lag += max(end-max(committed[number].At, starts[number]), 0)
	}
	for _, c := range b.running() {
		if c.Topic == topic && c.Group == group {
			status.Pending += c.pending()
		}
	}
	return status
}

// RemoveGroup implements [components.Browser]. Kafka refuses while a member is subscribed to the topic.
func (b *Broker) RemoveGroup(ctx context.Context, topic, group string) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	committed, err := b.offsetsOf(ctx, topic, group)
	if err != nil || len(committed) == 0 {
		return fated(err)
	}
	var partitions kadm.TopicsSet
	for number := range committed {
		partitions.Add(topic, number)
	}
	removed, err := b.admin.DeleteOffsets(ctx, group, partitions)
	if err != nil {
		return err
	}
	return fated(removed.Error())
}
