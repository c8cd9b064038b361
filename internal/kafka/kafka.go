// Package kafka is pubsub.kafka and bindings.kafka. It takes Dapr's options and
// writes Dapr's records, so that apps on either runtime can share topics and groups.
package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// requestTimeout bounds a call that neither publishes nor waits for messages.
const requestTimeout = 15 * time.Second

// Broker is a Kafka cluster.
type Broker struct {
	*settings
	logger *slog.Logger
	// client publishes and administers. Each consumer has another of its own.
	client *kgo.Client
	admin  *kadm.Client

	// dismissing keeps two changes to a topic's dismissed messages apart.
	dismissing sync.Mutex

	// purges counts the topics that the client has been made to forget, under purging.
	purging sync.Mutex
	purges  atomic.Int64

	mu        sync.Mutex
	consumers map[*consumer]struct{}
}

var (
	_ components.Broker = (*Broker)(nil)
	_ components.Log    = (*Broker)(nil)
	_ components.Vetter = (*Broker)(nil)
)

// Open connects to the cluster, and fails unless one of its brokers answers and takes the credentials.
func Open(ctx context.Context, spec components.Spec) (_ *Broker, err error) {
	b := &Broker{logger: option.Logger(spec.Logger), consumers: map[*consumer]struct{}{}}
	if b.settings, err = readSettings(spec); err != nil {
		return nil, err
	}
	if b.client, err = b.connect(b.producing()...); err != nil {
		return nil, err
	}
	if err := b.client.Ping(ctx); err != nil {
		b.client.Close()
		return nil, fmt.Errorf("connecting to Kafka: %w", err)
	}
	b.admin = kadm.NewClient(b.client)
	return b, nil
}

// Features implements [components.Featured].
func (*Broker) Features() []string { return []string{"BULK_PUBLISH"} }

// Close ends the consumers that are left, and fails what has not been published yet.
func (b *Broker) Close() (err error) {
	for _, c := range b.running() {
		err = errors.Join(err, c.Close())
	}
	b.client.Close()
	return err
}

func (b *Broker) running() (consumers []*consumer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for c := range b.consumers {
		consumers = append(consumers, c)
	}
	return consumers
}

func refusedf(format string, args ...any) error {
	return components.WithFate(components.Refused, fmt.Errorf(format, args...))
}

// fated gives its fate to the error of a request that is known to have changed nothing.
func fated(err error) error {
	if answer, answered := errors.AsType[*kerr.Error](err); answered && !answer.Retriable {
		return components.WithFate(components.Refused, err)
	}
	return components.WithFate(components.NotAttempted, err)
}
