package cluster

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
)

const (
	releasesAtOnce = 64
	sweepPage      = 512
)

// releases holds the deletions of claims that have yet to be made: at most one for each claim.
type releases struct {
	mu      sync.Mutex
	pending []components.RecordOp
	sweep   atomic.Bool
	added   chan struct{}
}

func (r *releases) add(ops ...components.RecordOp) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pending = append(r.pending, ops...)
	signal(r.added)
}

func (r *releases) take() (ops []components.RecordOp) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ops, r.pending = r.pending, nil
	return ops
}

func (r *releases) askForSweep() {
	r.sweep.Store(true)
	signal(r.added)
}

// keepReleasing does not give up, since a claim that stays would keep its actor from every other host.
func (c *Cluster) keepReleasing() {
	for {
		select {
		case <-c.releases.added:
		case <-c.open.Done():
			return
		}
		if ops := c.releases.take(); c.deleteEach(c.open, ops) != nil {
			select {
			case <-time.After(c.Beat()):
			case <-c.open.Done():
			}
			c.releases.add(ops...)
		}
		if c.releases.sweep.Swap(false) {
			c.background.Go(c.sweep)
		}
	}
}

// deleteEach commits apart, so that a claim which has been replaced holds back no other.
func (c *Cluster) deleteEach(ctx context.Context, ops []components.RecordOp) error {
	all, ctx := errgroup.WithContext(ctx)
	all.SetLimit(releasesAtOnce)
	for _, op := range ops {
		all.Go(func() error {
			if err := c.commit(ctx, op); !errors.Is(err, components.ErrConflict) {
				return err
			}
			return nil
		})
	}
	return all.Wait()
}

// sweep deletes the claims of sessions that have ended. They are void already,
// so this only frees memory, and what a failure leaves goes with the next sweep.
func (c *Cluster) sweep() {
	ctx, backend, ended := c.open, c.options.Backend, map[holder]bool{}
	for after := ""; ; {
		records, err := backend.Records(ctx, actorsTable, "", after, sweepPage)
		if err != nil || len(records) == 0 {
			return
		}
		var void []components.RecordOp
		for _, record := range records {
			h := holderOf(record)
			if _, known := ended[h]; !known {
				lease, err := backend.Record(ctx, leasesTable, h.host)
				ended[h] = err == nil && lease.Revision != h.session
			}
			if after = record.Key; ended[h] {
				void = append(void, deletion(actorsTable, record.Key, record.Revision))
			}
		}
		if c.deleteEach(ctx, void) != nil {
			return
		}
	}
}
