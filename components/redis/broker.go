package redis

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

const (
	busyTrimInterval = time.Second
	maxTopics        = 100_000
	trimsAtOnce      = 16
)

var trimScript = newScript("trim", repeatable)

type broker struct {
	link
	retention, streamTTL time.Duration
	maxBacklog, maxLen   int
	// maxRetrying is how many released messages a consumer holds before it takes no new ones.
	maxRetrying int
	// claimTimeout is how long a silent consumer keeps its messages.
	claimTimeout    time.Duration
	reclaimInterval time.Duration

	stop    context.CancelFunc
	trimmer sync.WaitGroup

	mu      sync.Mutex
	streams map[string]*stream // by key: those that may need trimming
	// inTouch is when a trim last failed.
	inTouch time.Time
	// short is set while memory is short, when every stream is trimmed as far as it can be.
	short bool
}

type stream struct {
	busy, full bool
	trimmed    time.Time
}

// Broker opens a pubsub.redis component.
func (p *Pool) Broker(ctx context.Context, spec components.Spec) (components.Broker, error) {
	options := option.Read(spec)
	b := &broker{
		retention:   options.Retention(),
		maxBacklog:  options.MaxBacklog(),
		streamTTL:   options.Duration("streamTTL", 0),
		maxLen:      options.Int("maxLenApprox", 0, 0),
		maxRetrying: options.Int("maxRetrying", 1000, 1),
		inTouch:     time.Now(),
		streams:     map[string]*stream{},
	}
	const timeout, interval = 15 * time.Second, 5 * time.Second
	claimTimeout, reclaimInterval := options.Duration("processingTimeout", timeout), options.Duration("redeliverInterval", interval)
	b.claimTimeout = max(cmp.Or(claimTimeout, timeout), 100*time.Millisecond)
	b.reclaimInterval = max(cmp.Or(reclaimInterval, interval), 10*time.Millisecond)

	var err error
	if b.link, err = p.join(ctx, spec, options); err != nil {
		return nil, err
	}
	if claimTimeout == 0 || reclaimInterval == 0 {
		b.logger.Warn("redelivery cannot be turned off; a processingTimeout or redeliverInterval of 0 takes the default")
	}
	ctx, b.stop = context.WithCancel(context.WithoutCancel(ctx))
	b.trimmer.Go(func() { every(ctx, busyTrimInterval, func() { b.trim(ctx) }) })
	return b, nil
}

func (b *broker) Close() error {
	b.stop()
	b.trimmer.Wait()
	return b.link.Close()
}

func every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-ctx.Done():
			return
		}
	}
}

func (b *broker) Publish(ctx context.Context, topic string, messages []components.Message) error {
	if len(messages) != 1 || components.IsFinishing(ctx) {
		batch := components.Batch{Publish: make([]components.Publication, len(messages))}
		for i, message := range messages {
			batch.Publish[i] = components.Publication{Broker: b, Topic: topic, Message: message}
		}
		return b.Commit(ctx, &batch)
	}
	key, err := b.admit(topic)
	if err == nil {
		err = b.makeRoom(ctx, key, sizeOf(messages[0]), true)
	}
	if err != nil {
		return err
	}
	command := []any{"xadd", key, "*", "data", string(messages[0].Data), "metadata", encodeMetadata(messages[0].Metadata)}
	if len(messages[0].Metadata) == 0 {
		command = command[:5]
	}
	if _, err = b.pipe.one(ctx, b.write(), command...); hasCode(err, "WRONGTYPE") {
		return wrongType(key)
	}
	return err
}

func sizeOf(message components.Message) int {
	return len(message.Data) + (1+len(message.Metadata))*entryOverhead
}

// admit returns a topic's key, unless the topic was full when it was last trimmed.
func (b *broker) admit(topic string) (string, error) {
	key, err := b.userKey(topic)
	if err == nil && b.touch(key) {
		err = fmt.Errorf("%w: topic %s has %d or more unacknowledged messages (option maxBacklog)", components.ErrFull, topic, b.maxBacklog)
	}
	return key, err
}

// touch notes that a stream has changed, and reports whether it is full.
func (b *broker) touch(key string) (full bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.streams[key]
	if s == nil {
		if len(b.streams) >= maxTopics {
			return false // it is trimmed once others have gone quiet
		}
		s = &stream{}
		b.streams[key] = s
	}
	s.busy = true
	return s.full
}

// trim visits busy streams on every call, and quiet ones a few times in each retention period.
func (b *broker) trim(ctx context.Context) {
	due := map[string]*stream{}
	b.mu.Lock()
	for key, s := range b.streams {
		if s.busy || s.full || b.short || time.Since(s.trimmed) >= b.retention/4 {
			due[key], s.busy, s.trimmed = s, false, time.Now()
		}
	}
	b.short = false
	b.mu.Unlock()
	var all errgroup.Group
	all.SetLimit(trimsAtOnce)
	for key, s := range due {
		all.Go(func() error { return b.trimStream(ctx, key, s) })
	}
	if err := all.Wait(); err != nil && ctx.Err() == nil {
		b.logger.Warn("could not trim a Redis stream", "error", err)
	}
}

func (b *broker) trimStream(ctx context.Context, key string, s *stream) error {
	now, err := b.pipe.read(ctx, key, 0)
	retention, short := b.retention, now.used >= publishShare
	if short {
		retention = 0
	}
	b.mu.Lock()
	inTouch := time.Since(b.inTouch)
	b.mu.Unlock()
	var reply any
	if err == nil {
		reply, err = b.pipe.run(ctx, trimScript, []string{key}, millis(retention), b.maxBacklog, b.maxLen, millis(b.streamTTL), millis(inTouch))
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	if err != nil {
		b.inTouch = time.Now()
		return fmt.Errorf("%s: %w", key, err)
	}
	length, groups := integer(list(reply)[0]), integer(list(reply)[1])
	s.full, b.short = length >= int64(b.maxBacklog), b.short || short
	if !s.busy && !s.full && (length == 0 || groups == 0) {
		delete(b.streams, key)
	}
	return nil
}
