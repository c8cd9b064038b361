package simulation

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

// These wrap any backend and its components, so that each operation goes through a line.

type faultyBackend struct {
	line
	real components.Backend
}

func (b *faultyBackend) InProcess() bool { return b.local }

func (b *faultyBackend) Commit(ctx context.Context, batch *components.Batch) error {
	real := unwrap(batch)
	b.sabotage.weaken(&real)
	return b.do(ctx, func(ctx context.Context, _ bool) error {
		if !b.local {
			real.Ordered = nil
		}
		return b.real.Commit(ctx, &real)
	})
}

func unwrap(batch *components.Batch) components.Batch {
	real := *batch
	real.State, real.Publish, real.Acks = slices.Clone(batch.State), slices.Clone(batch.Publish), slices.Clone(batch.Acks)
	for i := range real.State {
		real.State[i].Store = real.State[i].Store.(*faultyStore).real
	}
	for i := range real.Publish {
		real.Publish[i].Broker = real.Publish[i].Broker.(*faultyBroker).real
	}
	for i := range real.Acks {
		real.Acks[i].Consumer = real.Acks[i].Consumer.(*faultyConsumer).Consumer
	}
	if real.Ends.Consumer != nil {
		real.Ends.Consumer = real.Ends.Consumer.(*faultyConsumer).Consumer
	}
	real.AlsoEnds = slices.Clone(batch.AlsoEnds)
	for i := range real.AlsoEnds {
		real.AlsoEnds[i].Consumer = real.AlsoEnds[i].Consumer.(*faultyConsumer).Consumer
	}
	return real
}

func (b *faultyBackend) Marked(ctx context.Context, key string) (bool, error) {
	return read(ctx, b.line, func(ctx context.Context) (bool, error) { return b.real.Marked(ctx, key) })
}

func (b *faultyBackend) Record(ctx context.Context, table, key string) (components.Record, error) {
	return read(ctx, b.line, func(ctx context.Context) (components.Record, error) { return b.real.Record(ctx, table, key) })
}

func (b *faultyBackend) Records(ctx context.Context, table, prefix, after string, limit int) ([]components.Record, error) {
	return read(ctx, b.line, func(ctx context.Context) ([]components.Record, error) {
		return b.real.Records(ctx, table, prefix, after, limit)
	})
}

func (b *faultyBackend) Due(ctx context.Context, table string, until time.Time, limit int) ([]components.Record, error) {
	return read(ctx, b.line, func(ctx context.Context) ([]components.Record, error) { return b.real.Due(ctx, table, until, limit) })
}

func (b *faultyBackend) Now(ctx context.Context) (time.Time, error) {
	return read(ctx, b.line, b.real.Now)
}

// resident is a component's tie to its backend.
type resident struct {
	*faultyBackend
	// bare hides the backend, as Redis Cluster does without a key prefix.
	bare bool
}

func (r resident) Close() error { return nil }

func (r resident) Backend() components.Backend {
	if r.bare {
		return nil
	}
	return r.faultyBackend
}

type faultyStore struct {
	resident
	real components.StateStore
}

func (s *faultyStore) Get(ctx context.Context, key string) (components.Item, error) {
	return read(ctx, s.line, func(ctx context.Context) (components.Item, error) { return s.real.Get(ctx, key) })
}

func (s *faultyStore) Peek(ctx context.Context, key string) (components.Item, error) {
	if peeker, peeks := s.real.(components.Peeker); peeks && s.local {
		return read(ctx, s.line, func(ctx context.Context) (components.Item, error) { return peeker.Peek(ctx, key) })
	}
	return s.Get(ctx, key)
}

func (s *faultyStore) Foresee(op *components.StateOp) (components.Item, bool) {
	if foreseer, foresees := s.real.(components.Foreseer); foresees {
		return foreseer.Foresee(op)
	}
	return components.Item{}, false
}

func (s *faultyStore) Apply(ctx context.Context, ops []components.StateOp) error {
	ops = slices.Clone(ops)
	return s.do(ctx, func(ctx context.Context, _ bool) error { return s.real.Apply(ctx, ops) })
}

type faultyBroker struct {
	resident
	real components.Broker
}

func (b *faultyBroker) Publish(ctx context.Context, topic string, messages []components.Message) error {
	return b.do(ctx, func(ctx context.Context, _ bool) error { return b.real.Publish(ctx, topic, messages) })
}

func (b *faultyBroker) Subscribe(ctx context.Context, sub components.Subscription) (components.Consumer, error) {
	consumer, err := read(ctx, b.line, func(ctx context.Context) (components.Consumer, error) { return b.real.Subscribe(ctx, sub) })
	return &faultyConsumer{Consumer: consumer, line: b.line}, err
}

type faultyConsumer struct {
	components.Consumer
	line
}

// Receive fails only before it acts: making up for a lost read is each broker's own job.
func (c *faultyConsumer) Receive(ctx context.Context, limit int) ([]components.Delivery, error) {
	if err := c.do(ctx, func(context.Context, bool) error { return nil }); err != nil {
		return nil, err
	}
	deliveries, err := c.Consumer.Receive(ctx, limit)
	for i := range deliveries {
		if c.sabotage == partitionsIgnored {
			deliveries[i].Metadata = maps.Clone(deliveries[i].Metadata)
			delete(deliveries[i].Metadata, "partitionKey")
		}
	}
	return deliveries, err
}

func (c *faultyConsumer) Ack(ctx context.Context, ids ...string) error {
	return c.do(ctx, func(ctx context.Context, _ bool) error { return c.Consumer.Ack(ctx, ids...) })
}
