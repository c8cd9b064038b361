package postgres

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

// maxIndexed is the most bytes that a key, with what is put before it, may have. It must fit into a third of a page of an index.
const maxIndexed = 2600

var errForeign = components.WithFate(components.Refused, errors.New("the batch has a part that belongs to another backend"))

// plan is a batch as conditions on what is stored before it, and the last write to each key.
// It holds copies, since it may be sent after its caller has left.
type plan struct {
	commitGroup
	db     *backend
	number int32
	locks  lockSet
	size   int
	// ackers has the consumer of each of Acks, of which the first so many are required.
	ackers []*consumer
	ends   int
}

func (b *backend) plan(batch *components.Batch) (*plan, error) {
	p := &plan{db: b, number: b.batches.Add(1), locks: lockSet{}}
	for _, mark := range batch.Marks {
		p.lock("mark", mark.Key, exclusive)
		p.Marks = append(p.Marks, markOp{p.number, []byte(mark.Key), millis(mark.TTL)})
	}
	err := errors.Join(p.addAcks(batch), p.addState(batch.State), p.addRecords(batch.Records), p.addMessages(batch.Publish))
	switch {
	case len(p.locks) > maxLocks:
		p.locks = lockSet{everything: exclusive}
	case len(p.locks) > 0:
		p.locks[everything] |= shared
	}
	return p, err
}

func (p *plan) lock(kind, name string, mode lockMode) { p.locks[p.db.lockID(kind, name)] |= mode }

// doom makes the batch conflict, as it does with itself. It still goes to the server, since a set mark is reported first.
func (p *plan) doom() {
	p.RecordChecks = append(p.RecordChecks, recordCheck{Batch: p.number, NotDue: true})
}

// copyOf never returns nil, which would be a null.
func (p *plan) copyOf(value []byte) []byte {
	p.size += len(value)
	return append([]byte{}, value...)
}

func checkLength(what string, length int) error {
	if length > maxIndexed {
		return refuse("%s has %d bytes with its prefixes, and PostgreSQL takes %d", what, length, maxIndexed)
	}
	return nil
}

func (p *plan) addAcks(batch *components.Batch) error {
	acks := batch.Acks
	if batch.Ends.Consumer != nil {
		acks, p.ends = slices.Concat([]components.Ack{batch.Ends}, batch.AlsoEnds, acks), 1+len(batch.AlsoEnds)
	}
	for i, ack := range acks {
		c, ours := ack.Consumer.(*consumer)
		if !ours || c.db != p.db {
			return errForeign
		}
		message, err := parseID(ack.ID)
		if err != nil {
			return err
		}
		op := ackOp{p.number, c.group.Load(), message, i < p.ends}
		if op.Required {
			p.lock("claim", fmt.Sprint(op.Group, op.Message), exclusive)
		}
		p.Acks, p.ackers = append(p.Acks, op), append(p.ackers, c)
	}
	return nil
}

func (p *plan) addMessages(messages []components.Publication) error {
	admitted := map[string]bool{}
	for _, m := range messages {
		to, ours := m.Broker.(*broker)
		if !ours || to.db != p.db {
			return errForeign
		}
		topic := to.space + m.Topic
		if !admitted[topic] {
			if err := to.admit(m.Topic); err != nil {
				return err
			}
			admitted[topic] = true
			p.lock("topic", topic, appending)
		}
		var metadata [][]byte
		for name, value := range m.Message.Metadata {
			metadata = append(metadata, []byte(name), []byte(value))
		}
		p.Publications = append(p.Publications, publication{p.number, []byte(topic), p.copyOf(m.Message.Data), metadata})
	}
	return nil
}

func (p *plan) addRecords(ops []components.RecordOp) error {
	written := map[[2]string]int{}
	for _, op := range ops {
		name, key := []byte(op.Table), []byte(op.Key)
		at, rewritten := written[[2]string{op.Table, op.Key}]
		switch {
		case !op.IfAbsent && !op.IfNotDue && op.IfRevision == "":
		case !rewritten:
			check := recordCheck{Batch: p.number, Name: name, Key: key, Absent: op.IfAbsent, NotDue: op.IfNotDue}
			if op.IfRevision != "" {
				check.Revision = []byte(op.IfRevision)
			}
			p.RecordChecks = append(p.RecordChecks, check)
			p.lock("record", op.Table+"\x00"+op.Key, shared)
		case !p.RecordWrites[at].meets(op):
			p.doom()
		}
		if op.Kind == components.Check {
			continue
		}
		if err := checkLength("a name", len(name)+len(key)); err != nil {
			return err
		}
		write := recordWrite{Batch: p.number, Name: name, Key: key, Revision: []byte{}}
		if op.Kind == components.Put {
			write.Value, write.Revision = p.copyOf(op.Value), []byte(op.Revision)
			if !op.Due.IsZero() {
				write.Due = new(op.Due.UnixMilli())
			}
		}
		if rewritten {
			p.RecordWrites[at] = write
		} else {
			written[[2]string{op.Table, op.Key}], p.RecordWrites = len(p.RecordWrites), append(p.RecordWrites, write)
			p.lock("record", op.Table+"\x00"+op.Key, exclusive)
		}
	}
	return nil
}

// meets reports whether a record that the batch has written meets a later operation's conditions.
func (w recordWrite) meets(op components.RecordOp) bool {
	return (!op.IfAbsent || w.Value == nil) && (op.IfRevision == "" || op.IfRevision == string(w.Revision)) &&
		(!op.IfNotDue || w.Due != nil && *w.Due > time.Now().UnixMilli())
}

// keyPlan is what a batch has done with a key so far.
type keyPlan struct {
	// write is the place of its write in the table's, from 1.
	write  int
	absent bool
}

func (p *plan) addState(writes []components.StateWrite) error {
	keys := map[[2]string]keyPlan{}
	for _, w := range writes {
		s := storeOf(w.Store)
		if s == nil || s.db != p.db {
			return errForeign
		}
		for _, op := range w.Ops {
			if op.Listed != nil {
				if err := p.addListing(s, op.Listed); err != nil {
					return err
				}
				continue
			}
			key, err := s.stored(op.Key)
			if err != nil {
				return err
			}
			at := [2]string{s.table.Suffix, key}
			if keys[at], err = p.addStateOp(s, key, op, keys[at]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plan) addStateOp(s *store, key string, op components.StateOp, so keyPlan) (keyPlan, error) {
	ops := p.table(s.table.Suffix)
	var wanted []*string
	if op.ETag != "" {
		etag, err := s.table.readETag(op.ETag)
		if err != nil {
			return so, err
		}
		wanted = append(wanted, &etag)
	} else if op.FirstWrite && op.Kind == components.Put {
		wanted = append(wanted, nil)
	}
	if op.Seen != nil && op.Seen.Found {
		wanted = append(wanted, new(op.Seen.ETag))
	} else if op.Seen != nil {
		wanted = append(wanted, nil)
	}
	for _, etag := range wanted {
		if so.write == 0 {
			ops.Checks, so.absent = append(ops.Checks, stateCheck{p.number, []byte(key), etag}), etag == nil
			p.lock(s.table.Name, key, shared)
		} else if !ops.Writes[so.write-1].leaves(etag) {
			p.doom()
		}
	}
	if op.Kind == components.Check {
		return so, nil
	}

	write := stateWrite{Batch: p.number, Key: []byte(key), TTL: -1, Fresh: so.absent}
	if op.Kind == components.Put {
		write.Value, write.Document, write.TTL = p.copyOf(op.Value), op.JSON, s.ttlOf(op)
		if op.Foreseen != "" {
			write.ETag = new(op.Foreseen)
		}
	}
	if so.write == 0 {
		ops.Writes = append(ops.Writes, write)
		so.write = len(ops.Writes)
		p.lock(s.table.Name, key, exclusive)
		p.lock("folder of "+s.table.Name, s.space+folderOf(op.Key), shared)
		return so, nil
	}
	if write.TTL == 0 {
		write.TTL = ops.Writes[so.write-1].TTL
	}
	ops.Writes[so.write-1] = write
	return so, nil
}

// leaves reports whether the key will have the ETag, or with nil be absent.
func (w stateWrite) leaves(etag *string) bool {
	return etag == nil && w.Value == nil || etag != nil && w.ETag != nil && *etag == *w.ETag
}

func (p *plan) addListing(s *store, listed *components.Listing) error {
	span, err := s.span(listed.Range)
	check := listing{Batch: p.number, Span: span, Through: []byte{}, Keys: make([][]byte, len(listed.Keys))}
	if listed.Through != "" {
		check.Through = []byte(s.space + listed.Through)
	}
	for i, key := range listed.Keys {
		check.Keys[i] = []byte(s.space + key)
	}
	ops := p.table(s.table.Suffix)
	ops.Listings = append(ops.Listings, check)
	if folder, one := folderOfRange(listed.Range); one {
		p.lock("folder of "+s.table.Name, s.space+folder, exclusive)
	} else {
		p.locks[everything] = exclusive
	}
	return err
}
