// Package txn makes a handler a transaction.
//
// A [Txn] holds back what the handler does and remembers what it read. At
// commit one backend, the anchor, takes all that it can in one atomic write,
// with the reads as conditions. What belongs elsewhere goes into that same
// write as an outbox record, and is delivered from there.
package txn

import (
	"context"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// MaxOperations is the most keys, events and records that one transaction may touch.
const MaxOperations = 10_000

// Txn is one run of a handler. It is for use by one goroutine.
type Txn struct {
	caller *scope.Scope
	seal   *Seal

	keys  []*entry
	index map[slot]*entry
	steps []step // all but the keys' writes

	// required are conditions on the host's records, and names the locks that go with them.
	required []components.RecordOp
	names    []string

	afterCommit []func()
	// blame is set once a host call has failed through no fault of the handler's.
	blame fault.Blame

	// precedence is nil unless the transaction has it.
	precedence *precedence
	reserved   []string
	entered    bool

	size, sizeLimit int
}

// slot is a key in a store.
type slot struct {
	store components.Component
	key   string
}

// entry is what a transaction has read from a key and written to it.
type entry struct {
	slot
	component *scope.Component
	seen      *components.Item
	write     *components.StateOp
	// peeked is set while what was seen may not be on disk yet.
	peeked bool
}

// Caller returns the app whose transaction this is.
func (t *Txn) Caller() *scope.Scope { return t.caller }

// Get reads a key, which must then be unchanged at commit.
// Reading it again gives the same answer, or the transaction's own write.
func (t *Txn) Get(ctx context.Context, store *scope.Component, key string) (components.Item, error) {
	e, err := t.entry(store, key)
	switch {
	case err != nil:
		return components.Item{}, err
	case e.write != nil:
		return components.Item{Found: e.write.Kind == components.Put, Value: e.write.Value}, nil
	case e.seen != nil:
		return *e.seen, nil
	}
	if t.precedence != nil {
		if err := t.precedence.reserve(ctx, t, key); err != nil {
			return components.Item{}, fault.Interruption.On(err)
		}
	}
	var item components.Item
	err = store.Call(ctx, "get", func(ctx context.Context) (err error) {
		if peeker, ok := store.Impl.(components.Peeker); ok {
			item, err = peeker.Peek(ctx, key)
			e.peeked = true
		} else {
			item, err = store.Impl.(components.StateStore).Get(ctx, key)
		}
		return err
	})
	if err != nil {
		return components.Item{}, err
	}
	// The value is kept to compare at commit, so it counts as held.
	if err := t.hold(len(item.Value)); err != nil {
		return components.Item{}, err
	}
	e.seen = &item
	return item, nil
}

// AwaitReads returns once no crash can take back what the transaction has read.
// It comes before anything that leaves the host ahead of the commit.
func (t *Txn) AwaitReads(ctx context.Context) error {
	for _, e := range t.keys {
		if e.peeked {
			// Get waits for the key's latest write, and so for the one that was seen.
			if _, err := e.store.(components.StateStore).Get(ctx, e.key); err != nil {
				return fault.OfBackend(err)
			}
			e.peeked = false
		}
	}
	return nil
}

// Failed notes that one of the handler's host calls has failed. If that was an
// outage and the handler then fails, its failure is taken for the outage too.
func (t *Txn) Failed(err error) {
	if blame := fault.BlameOf(err); blame != fault.Handler && t.blame != fault.Outage {
		t.blame = blame
	}
}

// Write holds back a Put or Delete that has no conditions of its own.
func (t *Txn) Write(store *scope.Component, op components.StateOp) error {
	e, err := t.entry(store, op.Key)
	if err != nil {
		return err
	}
	growth := len(op.Value)
	if earlier := e.write; earlier != nil {
		growth -= len(earlier.Value)
		// Only the last write is sent, so it takes on what the earlier did to the expiry.
		if op.TTL == 0 {
			op.TTL = earlier.TTL
		}
	}
	if op.Kind == components.Delete {
		// For a later write to take on: the key's expiry is gone, and the store's default applies if it has one.
		if op.TTL = components.KeepForever; store.Options.Get("ttlInSeconds") != "" {
			op.TTL = 0
		}
	}
	if err := t.hold(growth); err != nil {
		return err
	}
	e.write = &op
	return nil
}

// Apply holds back changes that carry their own conditions. Get does not see them.
func (t *Txn) Apply(store *scope.Component, ops []components.StateOp) error {
	size := 0
	for _, op := range ops {
		size += len(op.Key) + len(op.Value)
	}
	return t.add(step{Component: store.Name, State: ops, target: store}, size)
}

// Publish holds back a message.
func (t *Txn) Publish(broker *scope.Component, topic string, message components.Message) error {
	size := len(topic) + len(message.Data)
	for name, value := range message.Metadata {
		size += len(name) + len(value)
	}
	return t.add(step{Component: broker.Name, Topic: topic, Message: &message, target: broker}, size)
}

// Record holds back changes to the host's own tables, which stand or fall together.
// If one's condition fails at commit, the handler runs again.
func (t *Txn) Record(ops ...components.RecordOp) error {
	size := 0
	for _, op := range ops {
		size += len(op.Key) + len(op.Value)
	}
	return t.add(step{Records: ops}, size)
}

func (t *Txn) add(s step, size int) error {
	if err := t.admit(size); err != nil {
		return err
	}
	t.steps = append(t.steps, s)
	return nil
}

func (t *Txn) entry(store *scope.Component, key string) (*entry, error) {
	at := slot{store.Impl, key}
	if e := t.index[at]; e != nil {
		return e, nil
	}
	if err := t.admit(len(key)); err != nil {
		return nil, err
	}
	if t.index == nil {
		t.index = map[slot]*entry{}
	}
	e := &entry{slot: at, component: store}
	t.index[at], t.keys = e, append(t.keys, e)
	return e, nil
}

func (t *Txn) admit(size int) error {
	if len(t.keys)+len(t.steps)+len(t.required) >= MaxOperations {
		return fault.TooLarge.Errorf("a handler may touch at most %d keys, events and jobs", MaxOperations)
	}
	return t.hold(size)
}

func (t *Txn) hold(size int) error {
	if t.size+size > t.sizeLimit {
		return fault.TooLarge.Errorf("the handler's reads and buffered writes are over its limit of %d bytes", t.sizeLimit)
	}
	t.size += size
	return nil
}
