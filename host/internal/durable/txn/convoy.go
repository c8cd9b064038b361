package txn

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
)

// On a server, handlers that all update one key would each hold its lock for a round trip and a sync.
// Instead, one that has met such a key adds its batch to a convoy and lets go. The next reads what that
// batch will leave, and adds its own. A convoy goes as one batch, in which the server still checks every
// condition, so nothing here has to be right for a commit to be: a wrong guess only makes handlers run again.

const (
	// A convoy takes no more once it has that many operations or bytes.
	convoyOperations, convoyBytes = 128, 1 << 20
	// hotFor is how long after its last convoy a key still counts as contended.
	hotFor = 20 * time.Millisecond
)

var errStale = components.WithFate(components.Refused, errors.Join(components.ErrConflict, errors.New("the handler has read a write that did not last")))

// convoys holds those of a host that are not over, by backend.
type convoys struct {
	// count is len(hot), so that a host without contention takes no lock.
	count atomic.Int32

	mu  sync.Mutex
	hot map[slot]foreseen
	// lanes has, for each backend that is being sent a convoy, those that wait behind it.
	lanes map[components.Backend][]*convoy
}

// foreseen is what a key will hold once a convoy has arrived.
type foreseen struct {
	item components.Item
	by   *convoy
}

type convoy struct {
	batch            components.Batch
	operations, size int
	keys             []slot
	// finishing is set if all of it is work that has been accepted.
	finishing bool
	// sent is closed after the first sending, or in place of it. arrived then says whether that was enough.
	sent    chan struct{}
	arrived bool

	// asking guards the rest, once sent is closed.
	asking  chan struct{}
	receipt receipt
	err     error
}

// borrow returns what a contended key will hold.
func (cs *convoys) borrow(at slot) (f foreseen, hot bool) {
	if cs.count.Load() == 0 {
		return f, false
	}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	f, hot = cs.hot[at]
	return f, hot
}

// join adds a transaction's batch to a convoy. It returns none, and no error, if the batch is to go by itself.
func (cs *convoys) join(ctx context.Context, t *Txn, backend components.Backend, batch *components.Batch) (*convoy, error) {
	if t.run == 1 && cs.count.Load() == 0 && !t.borrowed() {
		return nil, nil
	}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	contended := t.run > 1
	for _, e := range t.keys {
		f, hot := cs.hot[e.slot]
		switch {
		case e.listed != nil, hot && e.seen == nil:
			return nil, nil
		case hot && !sameItem(*e.seen, f.item), e.from != nil && e.from.failed():
			return nil, errStale
		}
		contended = contended || hot || e.from != nil
	}
	if !contended {
		return nil, nil
	}
	leaves, known := foresee(batch)
	if !known || len(leaves) == 0 && !t.borrowed() {
		return nil, nil
	}
	c := cs.last(backend, batch)
	c.add(batch, t.size, components.IsFinishing(ctx))
	if cs.hot == nil {
		cs.hot = map[slot]foreseen{}
	}
	for at, item := range leaves {
		cs.hot[at], c.keys = foreseen{item, c}, append(c.keys, at)
	}
	cs.count.Store(int32(len(cs.hot)))
	return c, nil
}

func sameItem(a, b components.Item) bool {
	return a.Found == b.Found && a.ETag == b.ETag && bytes.Equal(a.Value, b.Value)
}

// foresee returns what a batch leaves in the keys that it reads and writes.
func foresee(batch *components.Batch) (leaves map[slot]components.Item, known bool) {
	leaves = map[slot]components.Item{}
	for _, write := range batch.State {
		store, foresees := write.Store.(components.Foreseer)
		for i := range write.Ops {
			if op := &write.Ops[i]; op.Kind == components.Check || op.Seen == nil {
				continue
			} else if !foresees {
				return nil, false
			} else if leaves[slot{write.Store, op.Key}], known = store.Foresee(op); !known {
				return nil, false
			}
		}
	}
	return leaves, true
}

// last returns the convoy that a batch can be added to, and sees that it will be sent. The caller holds mu.
func (cs *convoys) last(backend components.Backend, batch *components.Batch) *convoy {
	lane, moving := cs.lanes[backend]
	if n := len(lane); n > 0 && lane[n-1].takes(batch) {
		return lane[n-1]
	}
	c := &convoy{finishing: true, sent: make(chan struct{}), asking: make(chan struct{}, 1)}
	c.receipt = receipt{backend: backend, commit: backend.Commit, batch: &c.batch}
	if cs.lanes == nil {
		cs.lanes = map[components.Backend][]*convoy{}
	}
	if cs.lanes[backend] = append(lane, c); !moving {
		go cs.drive(backend)
	}
	return c
}

// takes keeps apart two runs of one piece of work, since a backend does not test a batch against itself.
func (c *convoy) takes(batch *components.Batch) bool {
	sameEnd := batch.Ends.Consumer != nil && (batch.Ends == c.batch.Ends || slices.Contains(c.batch.AlsoEnds, batch.Ends))
	sameMark := len(batch.Marks) > 0 && slices.ContainsFunc(c.batch.Marks, func(m components.Mark) bool { return m.Key == batch.Marks[0].Key })
	return c.operations < convoyOperations && c.size < convoyBytes && !sameEnd && !sameMark
}

func (c *convoy) add(batch *components.Batch, size int, finishing bool) {
	to := &c.batch
	for _, write := range batch.State {
		if n := len(to.State); n > 0 && to.State[n-1].Store == write.Store {
			to.State[n-1].Ops = append(to.State[n-1].Ops, write.Ops...)
		} else {
			to.State = append(to.State, components.StateWrite{Store: write.Store, Ops: slices.Clone(write.Ops)})
		}
		c.operations += len(write.Ops)
	}
	to.Marks, to.Publish, to.Records = append(to.Marks, batch.Marks...), append(to.Publish, batch.Publish...), append(to.Records, batch.Records...)
	if to.Ends.Consumer == nil {
		to.Ends = batch.Ends
	} else if batch.Ends.Consumer != nil {
		to.AlsoEnds = append(to.AlsoEnds, batch.Ends)
	}
	c.operations, c.size, c.finishing = c.operations+len(batch.Records), c.size+size, c.finishing && finishing
}

// drive sends a backend's convoys one after another, until there are none.
func (cs *convoys) drive(backend components.Backend) {
	for c := cs.next(backend); c != nil; c = cs.next(backend) {
		err := c.receipt.send(c.context(context.Background()))
		cs.mu.Lock()
		if c.end(err); err == nil {
			time.AfterFunc(hotFor, func() {
				cs.mu.Lock()
				defer cs.mu.Unlock()
				cs.forget(c)
			})
		} else { // those behind may have built on it
			cs.forget(c)
			for _, behind := range cs.lanes[backend] {
				behind.end(errStale)
				cs.forget(behind)
			}
			cs.lanes[backend] = nil
		}
		cs.mu.Unlock()
	}
}

func (cs *convoys) next(backend components.Backend) *convoy {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	lane := cs.lanes[backend]
	if len(lane) == 0 {
		delete(cs.lanes, backend)
		return nil
	}
	cs.lanes[backend] = lane[1:]
	return lane[0]
}

// forget is called under mu.
func (cs *convoys) forget(c *convoy) {
	for _, at := range c.keys {
		if cs.hot[at].by == c {
			delete(cs.hot, at)
		}
	}
	cs.count.Store(int32(len(cs.hot)))
}
