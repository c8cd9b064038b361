package pluggable

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/grpc"

	"github.com/berth/berth/components"
)

// groupOption is how a component learns its consumer group: once, when it is initialised.
const groupOption = "consumerID"

// confirmsFeature says that a stream of messages sends its headers once it has subscribed.
const confirmsFeature = "CONFIRMS_SUBSCRIPTIONS"

// broker has an instance of the component for each group.
type broker struct {
	socket string
	spec   components.Spec
	// own is the instance for the group in the options. It also publishes.
	own      *instance
	features []string
	confirms bool
}

func openBroker(ctx context.Context, socket string, _ []string, spec components.Spec) (_ components.Component, err error) {
	b := &broker{socket: socket, spec: spec}
	if b.own, err = b.openFor(ctx, spec.Options.Get(groupOption)); err != nil {
		return nil, err
	}
	reply, _ := componentspb.NewPubSubClient(b.own).Features(ctx, new(componentspb.FeaturesRequest)) // a broker that does not say claims none
	b.confirms = slices.Contains(reply.GetFeatures(), confirmsFeature)
	b.features = slices.DeleteFunc(reply.GetFeatures(), func(feature string) bool { return feature == confirmsFeature })
	return b, nil
}

// Features implements [components.Featured].
func (b *broker) Features() []string { return b.features }

// openFor puts the group in the instance's name, because the apps of one host share a component's name and socket.
func (b *broker) openFor(ctx context.Context, group string) (*instance, error) {
	options := map[string]string{groupOption: group}
	for name, value := range b.spec.Options {
		if !strings.EqualFold(name, groupOption) {
			options[name] = value
		}
	}
	return openInstance(ctx, b.socket, b.spec.Name+"@"+url.PathEscape(group), func(ctx context.Context, conn *grpc.ClientConn) error {
		_, err := componentspb.NewPubSubClient(conn).Init(ctx, &componentspb.PubSubInitRequest{Metadata: &componentspb.MetadataRequest{Properties: options}})
		return err
	})
}

func (b *broker) Publish(ctx context.Context, topic string, messages []components.Message) error {
	if len(messages) > 1 && slices.Contains(b.features, "BULK_PUBLISH") {
		if err := b.publishBulk(ctx, topic, messages); !errors.Is(err, components.ErrUnsupported) {
			return err
		}
	}
	client := componentspb.NewPubSubClient(b.own)
	for i, message := range messages {
		request := &componentspb.PublishRequest{PubsubName: b.spec.Name, Topic: topic, Data: message.Data, Metadata: message.Metadata}
		if _, err := client.Publish(ctx, request); err != nil && i > 0 {
			return components.WithFate(components.InDoubt, plain(err)) // some have been sent
		} else if err != nil {
			return plain(err)
		}
	}
	return nil
}

func (b *broker) Subscribe(ctx context.Context, sub components.Subscription) (components.Consumer, error) {
	c := &consumer{instance: b.own, confirms: b.confirms, topic: &componentspb.Topic{Name: sub.Topic, Metadata: map[string]string{}}, changed: make(chan struct{}, 1)}
	if sub.Latest {
		c.topic.Metadata["startFrom"] = "latest"
	}
	maps.Copy(c.topic.Metadata, components.MetadataOf(ctx))
	if c.ownsInstance = sub.Group != b.spec.Options.Get(groupOption); c.ownsInstance {
		var err error
		if c.instance, err = b.openFor(ctx, sub.Group); err != nil {
			return nil, err
		}
	}
	if c.instance.paused.Load() {
		if _, err := componentspb.NewPubSubClient(c.instance).Resume(ctx, new(componentspb.ResumeRequest)); err != nil {
			return nil, plain(err)
		}
		c.instance.paused.Store(false)
	}
	if _, err := c.currentPull(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (b *broker) Close() error { return b.own.Close() }
