package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/berth/berth/components"
)

const (
	// commitEvery is how often finished work is committed, and so about how much a crash repeats.
	commitEvery = 250 * time.Millisecond
	// finishGrace is how long work on a revoked partition has to finish before it is told to stop.
	finishGrace = 2 * time.Second
	// stopGrace is how long it then has to stop, before the partition goes to its next owner anyway.
	stopGrace = 10 * time.Second
	// leaveTimeout bounds the last commit, and leaving the group.
	leaveTimeout = 5 * time.Second
)

// Subscribe implements [components.Broker].
func (b *Broker) Subscribe(ctx context.Context, sub components.Subscription) (components.Consumer, error) {
	if err := errors.Join(checkTopic(sub.Topic), checkSchema(components.MetadataOf(ctx))); err != nil {
		return nil, err
	}
	starts, unsaved, err := b.place(ctx, sub)
	if err != nil {
		return nil, fated(fmt.Errorf("finding the place of group %s: %w", sub.Group, err))
	}
	c := &consumer{Subscription: sub, broker: b, starts: starts, unsaved: unsaved, partitions: map[int32]*partition{}}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.lapse = time.AfterFunc(b.session, c.suspend)
	connected, disconnect := context.WithCancel(context.Background())
	c.disconnect = disconnect

	c.mu.Lock() // the callbacks wait for the client to be set
	c.client, err = b.connect(append(b.fetching(), kgo.WithContext(connected),
		kgo.ConsumeTopics(sub.Topic), kgo.ConsumerGroup(sub.Group), kgo.Balancers(b.balancer),
		kgo.HeartbeatInterval(b.heartbeat), kgo.SessionTimeout(b.session), kgo.BlockRebalanceOnPoll(),
		kgo.AutoCommitMarks(), kgo.AutoCommitInterval(commitEvery), kgo.AutoCommitCallback(c.committed),
		kgo.OnPartitionsAssigned(c.assigned), kgo.AdjustFetchOffsetsFn(c.begin),
		kgo.OnPartitionsRevoked(c.revoked), kgo.OnPartitionsLost(c.lost),
	)...)
	c.mu.Unlock()
	if err != nil {
		c.stop()
		disconnect()
		return nil, components.WithFate(components.Refused, err)
	}
	c.background.Go(c.fetch)
	c.background.Go(c.confirm)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.consumers[c] = struct{}{}
	return c, nil
}

func (c *consumer) assigned(_ context.Context, _ *kgo.Client, assigned map[string][]int32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, number := range assigned[c.Topic] {
		if c.partitions[number] == nil {
			c.partitions[number] = &partition{out: map[int64]*entry{}}
		}
		c.owned = append(c.owned, number)
	}
	c.unsaved = c.unsaved && len(c.owned) > 0 // with no partition, it is for other members to save
	c.hold(time.Now())
}

// revoked lets a rebalance go on only once the work has ended, and what is finished is committed.
func (c *consumer) revoked(ctx context.Context, client *kgo.Client, _ map[string][]int32) {
	c.mu.Lock()
	c.yielding = true
	c.awaitIdle(finishGrace)
	c.stopAll()
	c.awaitIdle(stopGrace)
	c.dropAll()
	c.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, leaveTimeout)
	defer cancel()
	if err := client.CommitMarkedOffsets(ctx); err != nil {
		c.broker.logger.Warn("offsets could not be committed, so some messages will come again", "topic", c.Topic, "group", c.Group, "error", err)
	}
}

// lost is for partitions that may have another owner already.
func (c *consumer) lost(context.Context, *kgo.Client, map[string][]int32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropAll()
}

func (c *consumer) awaitIdle(patience time.Duration) {
	busy := func(number int32) bool { return len(c.partitions[number].out) > 0 }
	for until := time.Now().Add(patience); c.ctx.Err() == nil && time.Now().Before(until) && slices.ContainsFunc(c.owned, busy); {
		c.await(c.ctx, until)
	}
}

func (c *consumer) stopAll() {
	for _, number := range c.owned {
		c.partitions[number].stop()
	}
}

func (c *consumer) dropAll() {
	for _, number := range c.owned {
		c.partitions[number].drop()
	}
	c.client.ResumeFetchPartitions(map[string][]int32{c.Topic: c.owned})
	c.owned, c.yielding = nil, false
}

// confirm keeps asking whether this is still a member. The library's own heartbeats tell of a lost
// partition only once the coordinator answers, and a host that is cut off must stop before that.
func (c *consumer) confirm() {
	ticker := time.NewTicker(c.broker.heartbeat)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-c.ctx.Done():
			return
		}
		request := kmsg.NewPtrHeartbeatRequest()
		request.Group = c.Group
		if request.MemberID, request.Generation = c.client.GroupMetadata(); request.MemberID == "" {
			continue
		}
		asked := time.Now()
		ctx, cancel := context.WithTimeout(c.ctx, c.broker.session)
		reply, err := request.RequestWith(ctx, c.client)
		cancel()
		if err == nil && (reply.ErrorCode == 0 || reply.ErrorCode == kerr.RebalanceInProgress.Code) {
			c.mu.Lock()
			c.hold(asked)
			c.mu.Unlock()
		}
	}
}

// hold notes that the group had this member at some time after the given one.
func (c *consumer) hold(since time.Time) {
	if until := since.Add(c.broker.session); until.After(c.heldUntil) {
		c.heldUntil = until
		c.lapse.Reset(time.Until(until))
	}
	for _, number := range c.owned {
		if p := c.partitions[number]; p.claim == nil && !c.yielding {
			p.start()
		}
	}
	c.announce()
}

// suspend stops the work once the group may have given it to another member.
func (c *consumer) suspend() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.owned) > 0 && !time.Now().Before(c.heldUntil) {
		c.stopAll()
		c.fail(errors.New("the group's coordinator has been silent for the sessionTimeout"))
	}
}

// committed reports a commit that will never work. The library sends any other again.
func (c *consumer) committed(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, reply *kmsg.OffsetCommitResponse, err error) {
	if err != nil {
		return
	}
	if err = commitError(reply); errors.Is(err, kerr.GroupAuthorizationFailed) || errors.Is(err, kerr.TopicAuthorizationFailed) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.fail(fmt.Errorf("committing offsets: %w", err))
	}
}

// Close implements [components.Consumer].
func (c *consumer) Close() (err error) {
	c.closing.Do(func() {
		c.awaitSaved()
		c.stop()
		c.background.Wait()
		ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
		defer cancel()
		err = c.client.LeaveGroupContext(ctx)
		c.disconnect()
		c.client.Close()
		c.mu.Lock()
		c.lapse.Stop()
		c.dropAll()
		c.announce()
		c.mu.Unlock()

		c.broker.mu.Lock()
		delete(c.broker.consumers, c)
		c.broker.mu.Unlock()
		if c.Transient && c.Grace == 0 {
			_ = c.broker.RemoveGroup(ctx, c.Topic, c.Group) // failing that, Kafka expires it
		}
	})
	return err
}
