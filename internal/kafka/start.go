package kafka

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/berth/berth/components"
)

// Joining a group takes seconds. A new group that looked for the newest offset only then
// would miss what was published meanwhile, so its place is fixed before Subscribe returns.

// creationPatience is how long Subscribe waits for a topic that it has asked the cluster to create.
const creationPatience = 2 * time.Second

// place returns where the group starts in each partition that it has no offset for.
// A partition that is left out did not exist yet, and so is read from its beginning.
// unsaved reports that messages would be missed if the consumer left before it had joined the group.
func (b *Broker) place(ctx context.Context, sub components.Subscription) (starts cursor, unsaved bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if exists, err := b.create(ctx, sub.Topic); !exists {
		return nil, false, err
	}
	list := b.admin.ListEndOffsets
	oldest := !sub.Latest && (b.oldest || strings.EqualFold(components.MetadataOf(ctx)["startFrom"], "earliest"))
	if oldest {
		list = b.admin.ListStartOffsets
	}
	// In this order, a member that subscribes at the same moment cannot move the group past a later message.
	if starts, err = listOffsets(ctx, list, sub.Topic); err != nil {
		return nil, false, err
	}
	committed, err := b.offsetsOf(ctx, sub.Topic, sub.Group)
	if err != nil {
		return nil, false, err
	}
	var missing kadm.Offsets
	for number, offset := range starts {
		if _, has := committed[number]; !has {
			missing.AddOffset(sub.Topic, number, offset, -1)
		}
	}
	// A group that has members refuses, and then begin does it.
	refused := len(missing) > 0 && b.admin.CommitAllOffsets(ctx, sub.Group, missing) != nil
	return starts, refused && !oldest, nil
}

// create asks for a topic, which makes it on a cluster that allows that.
func (b *Broker) create(ctx context.Context, topic string) (exists bool, _ error) {
	request := kmsg.NewPtrMetadataRequest()
	request.Topics, request.AllowAutoTopicCreation = []kmsg.MetadataRequestTopic{{Topic: &topic}}, true
	for until := time.Now().Add(creationPatience); time.Now().Before(until); time.Sleep(50 * time.Millisecond) {
		reply, err := request.RequestWith(ctx, b.client)
		if err == nil && len(reply.Topics) == 1 {
			err = kerr.ErrorForCode(reply.Topics[0].ErrorCode)
		}
		if !errors.Is(err, kerr.UnknownTopicOrPartition) && !errors.Is(err, kerr.LeaderNotAvailable) {
			return err == nil, err
		}
	}
	b.logger.Info("a subscription waits for its topic to be created", "topic", topic)
	return false, nil
}

// begin commits the start of each assigned partition that has no offset, so that the next owner starts there too.
func (c *consumer) begin(ctx context.Context, offsets map[string]map[int32]kgo.Offset) (map[string]map[int32]kgo.Offset, error) {
	c.mu.Lock()
	starts := c.starts
	c.mu.Unlock()
	missing := map[int32]kgo.EpochOffset{}
	for number, offset := range offsets[c.Topic] {
		if offset.EpochOffset().Offset < 0 {
			missing[number] = kgo.EpochOffset{Epoch: -1, Offset: starts[number]}
			offsets[c.Topic][number] = kgo.NewOffset().At(starts[number])
		}
	}
	saved := len(missing) == 0
	if !saved {
		c.client.CommitOffsetsSync(ctx, map[string]map[int32]kgo.EpochOffset{c.Topic: missing},
			func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, reply *kmsg.OffsetCommitResponse, err error) {
				saved = err == nil && commitError(reply) == nil
			})
	}
	if saved {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unsaved = false
		c.announce()
	}
	return offsets, nil
}

// awaitSaved keeps a consumer from leaving with the only knowledge of where its group starts.
func (c *consumer) awaitSaved() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for until := time.Now().Add(requestTimeout); c.unsaved && time.Now().Before(until); {
		c.await(c.ctx, until)
	}
}

func commitError(reply *kmsg.OffsetCommitResponse) error {
	for _, topic := range reply.Topics {
		for _, p := range topic.Partitions {
			if err := kerr.ErrorForCode(p.ErrorCode); err != nil {
				return err
			}
		}
	}
	return nil
}
