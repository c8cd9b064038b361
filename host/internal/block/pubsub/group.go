package pubsub

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
)

// group is a host's consumer for one consumer group. It receives no more than
// its members can start on, so that replicas on other hosts get their share.
type group struct {
	key      groupKey
	logger   *slog.Logger
	consumer components.Consumer

	ctx   context.Context
	stop  context.CancelFunc
	tried chan struct{} // closed after the first attempt to subscribe
	done  chan struct{}
	// changed wakes the receiving loop when there is room, or the members change.
	changed chan struct{}
	workers sync.WaitGroup
	// begun counts the batches that have been taken up, and handling those that are not done.
	begun, handling atomic.Int64
	// lastSent is closed once the latest event for a stream has gone out. Only the receiving loop uses it.
	lastSent chan struct{}

	mu sync.Mutex
	// freed, whose lock is mu, wakes those who have stood aside.
	freed   sync.Cond
	members []*Member
	pauser  components.Pauser // the consumer, if it can pause
	turn    int
	running int
	queued  int
	// lanes holds, for each lane being handled, the deliveries behind it.
	lanes map[string][]components.Delivery
}

func newGroup(key groupKey, first *Member) *group {
	g := &group{
		key:     key,
		logger:  first.broker.Owner.Logger.With("pubsub", first.PubSub, "topic", key.topic),
		tried:   make(chan struct{}),
		done:    make(chan struct{}),
		changed: make(chan struct{}, 1),
		members: []*Member{first},
		lanes:   map[string][]components.Delivery{},
	}
	g.freed.L = &g.mu
	g.ctx, g.stop = context.WithCancel(components.WithMetadata(context.Background(), first.Metadata))
	return g
}

func (g *group) add(m *Member) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.members = append(slices.Clip(g.members), m)
	g.wake()
}

// remove reports whether m was the last member.
func (g *group) remove(m *Member) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.members = slices.DeleteFunc(slices.Clone(g.members), func(other *Member) bool { return other == m })
	return len(g.members) == 0
}

func (g *group) snapshot() []*Member {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.members
}

func (g *group) wake() {
	select {
	case g.changed <- struct{}{}:
	default:
	}
}

// healthPoll is how often a group that waits for one member looks at the others.
const healthPoll = 250 * time.Millisecond

// pick waits for a healthy member and counts a call against it, which the
// caller ends with calls.Done. It returns nil once ctx, which is the group's or part of it, has ended.
// turn is where the search starts, and is moved on under mu.
func (g *group) pick(ctx context.Context, turn *int) *Member {
	for ctx.Err() == nil {
		g.mu.Lock()
		members := g.members
		for range members {
			*turn++
			if m := members[*turn%len(members)]; m.health.Health() == app.Healthy {
				m.calls.Add(1)
				g.mu.Unlock()
				return m
			}
		}
		g.mu.Unlock()
		if len(members) == 0 {
			break
		}
		wait, cancel := context.WithTimeout(ctx, healthPoll)
		_ = members[0].health.Await(wait, app.Healthy) // either way, look again
		cancel()
	}
	return nil
}

func (g *group) run(place components.Subscription) {
	defer close(g.done)
	if !g.subscribe(place) {
		return
	}
	defer func() {
		g.workers.Wait()
		if err := g.consumer.Close(); err != nil {
			g.logger.Warn("unfinished events could not be handed back, and will be redelivered later", "error", err)
		}
	}()

	// A turn of its own, or two members would take turns at this loop and at the events.
	for failures, turn := 0, 0; ; {
		m := g.pick(g.ctx, &turn)
		if m == nil {
			return
		}
		m.calls.Done() // only its settings are needed here
		var err error
		if m.bulkReceiver() != nil {
			err = g.receiveBulk(m)
		} else {
			err = g.receive(m.broker, m.Origin == Streaming)
		}
		switch {
		case err == nil:
			failures = 0
		case g.ctx.Err() == nil:
			if failures++; failures == 1 && errors.Is(err, components.ErrGroupRemoved) {
				g.logger.Warn("the consumer group has been removed, so no events come until the app is started or deployed again")
			} else if failures == 1 {
				g.logger.Warn("the broker cannot be read; trying again until it can", "error", err)
			}
			g.sleep(g.ctx, min(backOff(failures), time.Second))
		}
	}
}

func (g *group) subscribe(place components.Subscription) bool {
	tried := sync.OnceFunc(func() { close(g.tried) })
	defer tried()
	for attempt := 1; g.ctx.Err() == nil; attempt++ {
		var err error
		g.consumer, err = g.key.broker.Subscribe(g.ctx, place)
		if err == nil {
			g.mu.Lock()
			defer g.mu.Unlock()
			g.pauser, _ = g.consumer.(components.Pauser)
			return true
		}
		if attempt == 1 && g.ctx.Err() == nil {
			g.logger.Warn("the broker cannot be subscribed to; trying again until it can", "error", err)
		}
		tried()
		g.sleep(g.ctx, min(backOff(attempt), time.Second))
	}
	return false
}

// receive waits for room, and starts on as many deliveries as there is room for.
func (g *group) receive(limits *Broker, inOrder bool) error {
	g.mu.Lock()
	room := min(limits.concurrency-g.running, limits.concurrency+limits.queueDepth-g.running-g.queued)
	g.mu.Unlock()
	if room <= 0 {
		select {
		case <-g.changed:
		case <-g.ctx.Done():
		}
		return nil
	}

	deliveries, err := g.consumer.Receive(g.ctx, room)
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, d := range deliveries {
		key := laneOf(d)
		if lane, busy := g.lanes[key]; busy {
			g.lanes[key] = append(lane, d)
			g.queued++
			continue
		}
		if key != "" {
			g.lanes[key] = nil
		}
		g.running++
		await, sent := func() {}, func() {}
		if inOrder {
			await, sent = g.lineUp()
		}
		g.workers.Go(func() {
			await()
			for more := true; more; d, more = g.next(key) {
				g.handle([]components.Delivery{d}, limits, sent)
			}
		})
	}
	return err
}

// lineUp has a stream's events go out in the order in which they came, though many may then await their outcomes.
func (g *group) lineUp() (await, sent func()) {
	earlier, mine := g.lastSent, make(chan struct{})
	g.lastSent = mine
	return func() {
		if earlier != nil {
			<-earlier
		}
	}, sync.OnceFunc(func() { close(mine) })
}

// next returns the delivery that waits in a lane, or frees the lane and its worker.
func (g *group) next(key string) (d components.Delivery, more bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	defer g.wake()
	if lane := g.lanes[key]; len(lane) > 0 {
		g.lanes[key] = lane[1:]
		g.queued--
		return lane[0], true
	}
	delete(g.lanes, key)
	g.running--
	g.freed.Signal()
	return d, false
}

// receiveBulk fills one batch and handles it.
func (g *group) receiveBulk(m *Member) error {
	limit := min(m.Bulk.MaxMessages, MaxBatch)
	first := limit
	if m.broker.Type == InMemory {
		first = 1
	}
	receive := g.consumer.Receive
	if partitioned, ok := g.consumer.(components.BulkConsumer); ok {
		receive = partitioned.ReceiveBulk
	}
	batch, err := receive(g.ctx, first)
	if err != nil {
		return err
	}
	claimed, done := whileClaimed(g.ctx, []*held{{Delivery: batch[0]}})
	defer done()
	filling, cancel := context.WithTimeout(claimed, m.Bulk.MaxAwait)
	defer cancel()
	// Dapr's broker in memory hands over one event at a time, so each waits out its batch alone.
	if m.broker.Type == InMemory && limit > 1 {
		<-filling.Done()
	}
	for len(batch) < limit && err == nil && m.broker.fillsBatches {
		var more []components.Delivery
		more, err = receive(filling, limit-len(batch))
		batch = append(batch, more...)
	}
	g.handle(batch, nil, func() {})
	return nil
}
