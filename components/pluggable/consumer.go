package pluggable

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"

	"github.com/berth/berth/components"
)

const (
	// maxHeld is how many messages a consumer holds unacknowledged before it stops reading more.
	maxHeld = 10_000
	// closeWait is how long a component has to take back a closing consumer's messages.
	closeWait = 2 * time.Second
)

// consumer turns the messages that a component pushes into ones that are asked for.
type consumer struct {
	instance     *instance
	ownsInstance bool
	confirms     bool
	topic        *componentspb.Topic
	// changed wakes Receive when a message is released or makes room.
	changed chan struct{}

	mu       sync.Mutex
	pull     *pull
	received uint64
}

// pull is one stream of messages. What it held goes back to the component when it breaks.
type pull struct {
	stream   componentspb.PubSub_PullMessagesClient
	cancel   context.CancelFunc
	messages chan *componentspb.PullMessagesResponse
	err      error // why messages was closed
	sending  sync.Mutex

	// consumer.mu guards these.
	held     map[string]*heldMessage
	released []components.Delivery
}

type heldMessage struct {
	components.Delivery
	ackID string
	timer *time.Timer
}

// currentPull starts a stream if there is none. Only one goroutine calls it at a time.
func (c *consumer) currentPull(ctx context.Context) (*pull, error) {
	c.mu.Lock()
	p := c.pull
	c.mu.Unlock()
	if p != nil {
		return p, nil
	}
	lifetime, cancel := context.WithCancel(context.Background())
	defer context.AfterFunc(ctx, cancel)()
	stream, err := componentspb.NewPubSubClient(c.instance).PullMessages(lifetime)
	if err != nil {
		cancel()
		return nil, plain(err)
	}
	p = &pull{stream: stream, cancel: cancel, messages: make(chan *componentspb.PullMessagesResponse), held: map[string]*heldMessage{}}
	p.send(&componentspb.PullMessagesRequest{Topic: c.topic})
	if c.confirms {
		if header, _ := stream.Header(); header == nil { // it has ended, and receiving says why
			_, err = stream.Recv()
			cancel()
			return nil, fmt.Errorf("the component did not subscribe: %w", plain(err))
		}
	}
	go p.read(lifetime)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pull = p
	return p, nil
}

func (p *pull) read(ctx context.Context) {
	defer close(p.messages)
	for p.err == nil {
		var message *componentspb.PullMessagesResponse
		if message, p.err = p.stream.Recv(); p.err == nil {
			select {
			case p.messages <- message:
			case <-ctx.Done():
				p.err = ctx.Err()
			}
		}
	}
}

// send reports nothing: if the stream has broken, read says why, and the component delivers again.
func (p *pull) send(request *componentspb.PullMessagesRequest) {
	p.sending.Lock()
	defer p.sending.Unlock()
	_ = p.stream.Send(request)
}

func (c *consumer) Receive(ctx context.Context, limit int) ([]components.Delivery, error) {
	p, err := c.currentPull(ctx)
	for err == nil {
		c.mu.Lock()
		again, fresh := slices.Clone(p.released[:min(limit, len(p.released))]), p.messages
		p.released = p.released[len(again):]
		if len(p.held) >= maxHeld {
			fresh = nil
		}
		c.mu.Unlock()
		if len(again) > 0 {
			return again, nil
		}
		select {
		case message, open := <-fresh:
			if open {
				return []components.Delivery{c.hold(p, message)}, nil
			}
			c.detach()
			p.cancel()
			err = fmt.Errorf("the component's stream of messages has ended: %w", plain(p.err))
		case <-c.changed:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return nil, err
}

func (c *consumer) hold(p *pull, message *componentspb.PullMessagesResponse) components.Delivery {
	c.mu.Lock()
	defer c.mu.Unlock()
	// An ID of its own, since a component that restarts may use its IDs again.
	c.received++
	delivery := components.Delivery{
		Message: components.Message{Data: message.GetData(), Metadata: message.GetMetadata()}, ID: strconv.FormatUint(c.received, 10), Attempt: 1,
	}
	p.held[delivery.ID] = &heldMessage{Delivery: delivery, ackID: message.GetId()}
	return delivery
}

// find returns nil for a message of a stream that has since broken. The caller holds c.mu.
func (c *consumer) find(id string) (*pull, *heldMessage) {
	if c.pull == nil {
		return nil, nil
	}
	return c.pull, c.pull.held[id]
}

func (c *consumer) wake() {
	select {
	case c.changed <- struct{}{}:
	default:
	}
}

func (c *consumer) Ack(_ context.Context, ids ...string) error {
	for _, id := range ids {
		c.mu.Lock()
		p, message := c.find(id)
		if message != nil {
			delete(p.held, id)
		}
		c.mu.Unlock()
		if message != nil {
			p.send(&componentspb.PullMessagesRequest{AckMessageId: message.ackID})
		}
	}
	c.wake()
	return nil
}

// Release keeps the message here for its next attempt. The protocol has no
// delay, and does not promise that a refused message comes back.
func (c *consumer) Release(_ context.Context, id string, delay time.Duration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p, message := c.find(id); message != nil {
		message.timer = time.AfterFunc(delay, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			message.Attempt++
			p.released = append(p.released, message.Delivery)
			c.wake()
		})
	}
	return nil
}

// Pause implements [components.Pauser].
func (c *consumer) Pause(ctx context.Context) error {
	_, err := componentspb.NewPubSubClient(c.instance).Pause(ctx, new(componentspb.PauseRequest))
	if err == nil {
		c.instance.paused.Store(true)
	}
	return plain(err)
}

// detach gives up the current stream, if there is one, and returns it.
func (c *consumer) detach() *pull {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.pull
	if c.pull = nil; p != nil {
		for _, message := range p.held {
			if message.timer != nil {
				message.timer.Stop()
			}
		}
	}
	return p
}

// Close lets the acknowledgements already sent arrive. What has none is the component's to deliver again.
func (c *consumer) Close() error {
	if c.ownsInstance {
		defer c.instance.Close()
	}
	p := c.detach()
	if p == nil {
		return nil
	}
	defer p.cancel()
	defer time.AfterFunc(closeWait, p.cancel).Stop()
	p.sending.Lock()
	err := p.stream.CloseSend()
	p.sending.Unlock()
	for range p.messages {
	}
	return err
}
