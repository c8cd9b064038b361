package kafka

import (
	"context"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// partition is what a consumer holds of one. It is used under the consumer's lock.
type partition struct {
	// claim is nil while the partition is not this consumer's to work on.
	claim  context.Context
	revoke context.CancelFunc

	// queue has the records from the first that is unfinished, and bytes their size.
	queue  []*entry
	bytes  int
	paused bool
	// out has those that are being worked on, by offset. It outlasts the queue, so that if
	// the partition is lost and comes back, the old work ends before any new begins.
	out map[int64]*entry
	// inheritedBelow is where the partition ended when it came to this consumer, or 0 until that is known.
	inheritedBelow int64
}

type entry struct {
	*kgo.Record
	attempts  int
	notBefore time.Time
	finished  bool
	// stale is set once its queue has been dropped.
	stale bool
}

func (p *partition) add(fetched kgo.FetchPartition) {
	if p.inheritedBelow == 0 {
		p.inheritedBelow = fetched.HighWatermark
	}
	for _, r := range fetched.Records {
		p.queue, p.bytes = append(p.queue, &entry{Record: r, finished: r.Attrs.IsControl()}), p.bytes+sizeOf(r)
	}
}

// take hands out the first unfinished record or, in bulk, a run of them. If
// the next has been released until later, it also returns when that is.
func (p *partition) take(limit int, bulk bool) (taken []*entry, next time.Time) {
	if p.claim == nil || !bulk && len(p.out) > 0 {
		return nil, next
	}
	for _, e := range p.out {
		if e.stale {
			return nil, next
		}
	}
	for _, e := range p.queue {
		if e.finished || p.out[e.Offset] != nil {
			continue
		}
		if !e.notBefore.IsZero() && time.Now().Before(e.notBefore) {
			return taken, e.notBefore
		}
		e.attempts++
		if p.out[e.Offset], taken = e, append(taken, e); !bulk || len(taken) == limit {
			break
		}
	}
	return taken, next
}

// advance drops the finished records at the front, and returns the last of them, or nil.
func (p *partition) advance() (last *kgo.Record) {
	count := slices.IndexFunc(p.queue, func(e *entry) bool { return !e.finished })
	if count < 0 {
		count = len(p.queue)
	}
	for _, e := range p.queue[:count] {
		last, p.bytes = e.Record, p.bytes-sizeOf(e.Record)
	}
	clear(p.queue[:count])
	p.queue = p.queue[count:]
	return last
}

func (p *partition) start() { p.claim, p.revoke = context.WithCancel(context.Background()) }

// stop ends the work on the partition, and lets no more begin.
func (p *partition) stop() {
	if p.claim != nil {
		p.revoke()
		p.claim = nil
	}
}

// drop forgets the records, which the partition's next owner will fetch for itself.
func (p *partition) drop() {
	p.stop()
	for _, e := range p.out {
		e.stale = true
	}
	p.queue, p.bytes, p.paused, p.inheritedBelow = nil, 0, false, 0
}
