// Package txn makes a handler a transaction.
//
// A [Txn] holds back what the handler does and remembers what it read. At
// commit one backend, the anchor, takes all that it can in one atomic write,
// with the reads as conditions. What belongs elsewhere goes into that same
// write as an outbox record, and is delivered from there.
package txn

import (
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
	reserved   []reservation
	entered    bool

	// session is nil unless the handler has run a statement. unsteady undoes the seal's Steady.
	session       Session
	sessionWrites bool
	unsteady      func()

	// convoys are the host's. stale is set once a value that was borrowed from one has proved wrong.
	convoys *convoys
	stale   bool

	// run counts from 1.
	run             int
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
	// listed is set, in place of those two, if the entry stands for a range that starts with its key.
	listed *components.Listing
	// peeked is set while what was seen may not be on disk yet.
	peeked bool
	// from is the convoy from which it was borrowed, if it was.
	from *convoy
}

// Caller returns the app whose transaction this is.
func (t *Txn) Caller() *scope.Scope { return t.caller }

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
