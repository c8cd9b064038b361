package kafka

import (
	"cmp"
	"context"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// BindingOptions names every option of a binding.
const BindingOptions = Options + " topics publishTopic consumerID"

const (
	// bindingConcurrency is how many partitions of a topic are worked on at once.
	bindingConcurrency = 64
	longestRetry       = 30 * time.Second
)

// Output is a binding that only publishes.
type Output struct {
	broker *Broker
	topic  string
}

// Input is a binding that also reads topics.
type Input struct {
	Output
	topics []string
	group  string
	// retries says whether an event that has failed comes again. retryAfter is the first wait, which then doubles.
	retries    bool
	retryAfter time.Duration
}

// OpenBinding returns an [Input] if the options name topics to read, and otherwise an [Output].
func OpenBinding(ctx context.Context, spec components.Spec) (components.Component, error) {
	options := option.Read(spec)
	in := &Input{
		Output:     Output{topic: options.String("publishTopic")},
		topics:     list(options.String("topics")),
		group:      cmp.Or(options.String("consumerGroup"), options.String("consumerID"), spec.AppID),
		retries:    options.String("consumeRetryEnabled") == "" || options.Bool("consumeRetryEnabled"),
		retryAfter: max(options.Duration("consumeRetryInterval", 200*time.Millisecond), time.Millisecond),
	}
	if len(in.topics) > 0 && in.group == "" {
		options.Refuse("consumerGroup", "must be set to read topics")
	}
	for _, topic := range in.topics {
		if err := checkTopic(topic); err != nil {
			options.Refuse("topics", "is bad: "+err.Error())
		}
	}
	err := options.Err()
	if err == nil {
		in.broker, err = Open(ctx, spec)
	}
	switch {
	case err != nil:
		return nil, err
	case len(in.topics) == 0:
		return &in.Output, nil
	}
	return in, nil
}

// Close implements [components.Component].
func (o *Output) Close() error { return o.broker.Close() }

// Operations implements [components.OutputBinding].
func (*Output) Operations() []string { return []string{"create"} }

// Invoke implements [components.OutputBinding]. As in Dapr, a request without data is a tombstone.
func (o *Output) Invoke(ctx context.Context, req components.BindingRequest) (none components.BindingResponse, _ error) {
	if o.topic == "" {
		return none, refusedf("the binding has no option publishTopic")
	}
	message := components.Message{Data: req.Data, Metadata: req.Metadata}
	if len(req.Data) == 0 {
		message.Data = []byte(tombstone)
	}
	return none, o.broker.Publish(ctx, o.topic, []components.Message{message})
}

// Read implements [components.InputBinding].
func (in *Input) Read(ctx context.Context, handle components.BindingHandler) error {
	readers, ctx := errgroup.WithContext(ctx)
	for _, topic := range in.topics {
		readers.Go(func() error { return in.read(ctx, topic, handle) })
	}
	return readers.Wait()
}

func (in *Input) read(ctx context.Context, topic string, handle components.BindingHandler) error {
	consumer, err := in.broker.Subscribe(ctx, components.Subscription{Topic: topic, Group: in.group})
	if err != nil {
		return err
	}
	defer consumer.Close()
	var workers errgroup.Group
	workers.SetLimit(bindingConcurrency)
	for failing := false; ctx.Err() == nil; {
		deliveries, err := consumer.Receive(ctx, 1)
		// The consumer mends itself, and to start afresh would rebalance the group.
		if err != nil && !failing && ctx.Err() == nil {
			in.broker.logger.Warn("the topic cannot be read; trying again until it can", "topic", topic, "error", err)
		}
		failing = err != nil
		for _, d := range deliveries {
			workers.Go(func() error { return in.deliver(ctx, consumer, d, handle) })
		}
	}
	return workers.Wait()
}

func (in *Input) deliver(ctx context.Context, consumer components.Consumer, d components.Delivery, handle components.BindingHandler) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(d.Claim, cancel)()
	if d.Claim.Err() != nil {
		return consumer.Release(ctx, d.ID, 0)
	}
	// The time tells it from the message at the same place in an earlier topic of that name.
	id := strings.Join([]string{d.Metadata[metaTopic], d.ID, d.Metadata[metaTimestamp]}, "/")
	_, err := handle(ctx, components.BindingEvent{ID: id, Data: d.Data, Metadata: d.Metadata})
	switch {
	case err == nil:
	case ctx.Err() != nil:
		return consumer.Release(ctx, d.ID, 0)
	case in.retries:
		return consumer.Release(ctx, d.ID, min(in.retryAfter<<min(d.Attempt-1, 15), max(longestRetry, in.retryAfter)))
	default:
		in.broker.logger.Error("an event has failed and is passed over, since consumeRetryEnabled is false", "id", id, "error", err)
	}
	return consumer.Ack(ctx, d.ID)
}
