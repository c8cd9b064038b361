package redis

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/berth/berth/components"
)

// Shares of maxmemory, in percent.
const (
	// publishShare is where publishing stops, which leaves the rest for handling what is there.
	publishShare = 80
	// passOnShare is where handlers stop publishing, which leaves room for those that take their events.
	passOnShare = 140
	// finishShare is where even handlers that work off a backlog can add no more.
	finishShare = 150
)

const (
	gaugeEvery      = time.Second
	gaugeEveryShort = 100 * time.Millisecond
	// entryOverhead is a generous guess at what Redis adds to a value.
	entryOverhead = 128
	// replicaMemory is how long a server that has lost its replicas is taken to be failing over.
	replicaMemory = 15 * time.Second
)

var gaugeScript = newScript("gauge", repeatable)

// gauge is what is known of a server's memory and replicas. Only writers refresh it, so an idle host asks nothing.
type gauge struct {
	mu sync.Mutex
	reading
	taken     time.Time
	measuring bool
	// allowance is how many bytes may be written before the next reading, so that no burst outruns them.
	allowance int64
	// replicated is set while the server has replicas or, as of alone, has just lost them.
	replicated bool
	alone      time.Time
}

type reading struct {
	// used is a share of maxmemory, in percent. It is 0 for a server that has no limit, or evicts.
	used     int64
	replicas int
}

// read returns the state of the server that has key, which is about to be given size bytes.
func (p *pipe) read(ctx context.Context, key string, size int) (reading, error) {
	s, err := p.serverOf(ctx, key)
	if err != nil {
		return reading{}, p.explain(err)
	}
	if last, stale := s.gauge.spend(size); !stale {
		return last, nil
	}
	reply, err := p.run(ctx, gaugeScript, []string{key})
	if err != nil && components.FateOf(err) != components.Refused { // a user who may not ask is taken to have room
		s.gauge.record(nil)
		return reading{}, components.WithFate(components.NotAttempted, fmt.Errorf("%s", err.Error()))
	}
	var figures [3]int64
	for i, figure := range list(reply) {
		figures[i] = integer(figure)
	}
	return s.gauge.record(&figures), nil
}

func (g *gauge) spend(size int) (last reading, stale bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.allowance -= int64(size)
	age := time.Since(g.taken)
	stale = age > gaugeEvery || g.allowance < 0 || g.used >= publishShare && age > gaugeEveryShort
	if stale = stale && (!g.measuring || age > 2*gaugeEvery); stale {
		g.measuring = true
	}
	return g.reading, stale
}

// record takes the bytes used, their limit and the number of replicas, or nil if they could not be had.
func (g *gauge) record(figures *[3]int64) reading {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.measuring = false; figures == nil {
		return g.reading
	}
	used, limit := figures[0], figures[1]
	g.reading, g.taken, g.allowance = reading{replicas: int(figures[2])}, time.Now(), math.MaxInt64
	if limit > 0 {
		g.used = 100 * used / limit
		// Other hosts write too, so each takes only a part of what is left.
		g.allowance = max((limit*publishShare/100-used)/4, limit/100)
	}
	switch {
	case g.replicas > 0:
		g.replicated, g.alone = true, time.Time{}
	case g.alone.IsZero():
		g.alone = g.taken
	}
	if g.replicated && g.replicas == 0 && time.Since(g.alone) < replicaMemory {
		g.replicas = 1
	}
	return g.reading
}

// makeRoom refuses a write of size bytes to key if its server is too full for that kind of write.
func (b *backend) makeRoom(ctx context.Context, key string, size int, publishes bool) error {
	var share int64
	switch {
	case !components.IsFinishing(ctx):
		share = publishShare
	case publishes:
		share = passOnShare
	default:
		share = finishShare
	}
	now, err := b.pipe.read(ctx, key, size+entryOverhead)
	if err == nil && now.used >= share {
		return fmt.Errorf("%w: the Redis at %s is at %d%% of its maxmemory, and takes no more of this until it is under %d%%",
			components.ErrFull, b.pipe.name, now.used, share)
	}
	return err
}

// write returns how a write is sent: once, and to as many replicas as the options ask.
func (b *backend) write() effect { return effect{replicas: int(b.replicas.Load())} }
