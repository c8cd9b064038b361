package postgres

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/berth/berth/components"
)

const (
	// maxLocks is how many a transaction takes, out of a table that by default has 6,400 for the whole server.
	maxLocks      = 400
	maxGroupBytes = 4 << 20
	// maxPassedOver bounds the search for batches that can join a group.
	maxPassedOver = 256
)

// These are the types of sql/1-commit.sql, field by field. A nil slice is a null.
type (
	commitGroup struct {
		Locks        []lockRequest
		Marks        []markOp
		Acks         []ackOp
		RecordChecks []recordCheck
		RecordWrites []recordWrite
		Publications []publication
		Tables       []tableOps
	}
	lockRequest struct {
		ID        int64
		Exclusive bool
	}
	markOp struct {
		Batch int32
		Key   []byte
		TTL   int64
	}
	ackOp struct {
		Batch          int32
		Group, Message int64
		Required       bool
	}
	recordCheck struct {
		Batch               int32
		Name, Key, Revision []byte
		Absent, NotDue      bool
	}
	recordWrite struct {
		Batch                      int32
		Name, Key, Value, Revision []byte
		Due                        *int64
	}
	publication struct {
		Batch       int32
		Topic, Data []byte
		Metadata    [][]byte
	}
	tableOps struct {
		Suffix   string
		Checks   []stateCheck
		Listings []listing
		Writes   []stateWrite
	}
	stateCheck struct {
		Batch int32
		Key   []byte
		ETag  *string // nil for a key that must be absent
	}
	stateWrite struct {
		Batch      int32
		Key, Value []byte
		Document   bool
		TTL        int64   // 0 keeps the expiry, and less removes it
		Fresh      bool    // the key was required to be absent
		ETag       *string // nil leaves it to the server
	}
	listing struct {
		Batch   int32
		Span    keyRange
		Through []byte
		Keys    [][]byte
	}
	keyRange struct {
		Prefix, After []byte
		Base          int32
		Separator     []byte
	}
	refusals struct{ Duplicate, Acknowledged, Conflict []int32 }
)

func (r refusals) of(batch int32) error {
	switch {
	case slices.Contains(r.Duplicate, batch):
		return components.ErrDuplicate
	case slices.Contains(r.Acknowledged, batch):
		return components.ErrAcknowledged
	case slices.Contains(r.Conflict, batch):
		return components.ErrConflict
	}
	return nil
}

// Commit implements [components.Backend].
func (b *backend) Commit(ctx context.Context, batch *components.Batch) error {
	p, err := b.plan(batch)
	if err != nil || len(p.locks)+len(p.Acks) == 0 {
		return err
	}
	commits := b.commits
	if len(p.Tables)+len(p.Publications)+len(p.Acks) == 0 {
		commits = b.recordCommits
	}
	_, err = commits.submit(ctx, p, false)
	return err
}

type commitTicket = ticket[*plan, struct{}]

// takeIndependent picks batches that can be judged apart from each other. None overtakes an earlier one that it depends on.
func takeIndependent(waiting []*commitTicket) (now, later []*commitTicket) {
	seen, size := lockSet{}, 0
	for i, t := range waiting {
		if len(now) > 0 && (len(seen)+len(t.request.locks) > maxLocks || size > maxGroupBytes || len(later) == maxPassedOver) {
			return now, append(later, waiting[i:]...)
		}
		if seen.admits(t.request.locks) {
			now, size = append(now, t), size+t.request.size
		} else {
			later = append(later, t)
		}
		seen.merge(t.request.locks)
	}
	return now, later
}

func (b *backend) sendGroup(ctx context.Context, tickets []*commitTicket) error {
	var group commitGroup
	locks := lockSet{}
	for _, t := range tickets {
		group.add(&t.request.commitGroup)
		locks.merge(t.request.locks)
	}
	group.Locks = b.lockRequests(locks)
	var refused refusals
	err := b.get(ctx, writing|urgent, `SELECT * FROM berth.commit($1)`, []any{group}, &refused.Duplicate, &refused.Acknowledged, &refused.Conflict)
	for _, t := range tickets {
		t.err = refused.of(t.request.number)
		b.committed(t.request, cmp.Or(err, t.err))
	}
	return err
}

func (g *commitGroup) add(other *commitGroup) {
	g.Marks, g.Acks, g.Publications = append(g.Marks, other.Marks...), append(g.Acks, other.Acks...), append(g.Publications, other.Publications...)
	g.RecordChecks, g.RecordWrites = append(g.RecordChecks, other.RecordChecks...), append(g.RecordWrites, other.RecordWrites...)
	for _, ops := range other.Tables {
		to := g.table(ops.Suffix)
		to.Checks, to.Listings, to.Writes = append(to.Checks, ops.Checks...), append(to.Listings, ops.Listings...), append(to.Writes, ops.Writes...)
	}
}

func (g *commitGroup) table(suffix string) *tableOps {
	at := slices.IndexFunc(g.Tables, func(ops tableOps) bool { return ops.Suffix == suffix })
	if at < 0 {
		at, g.Tables = len(g.Tables), append(g.Tables, tableOps{Suffix: suffix})
	}
	return &g.Tables[at]
}

// committed tells those who wait for what a batch has done.
func (b *backend) committed(p *plan, err error) {
	if errors.Is(err, components.ErrAcknowledged) && p.ends == 1 {
		p.ackers[0].settle(p.Acks[0].Message)
	}
	if err != nil {
		return
	}
	for i, c := range p.ackers {
		c.settle(p.Acks[i].Message)
	}
	for _, message := range p.Publications {
		b.announce(string(message.Topic))
	}
	if slices.ContainsFunc(p.RecordWrites, func(w recordWrite) bool { return w.Due != nil }) {
		b.questions.hurry(func(q question) bool {
			return q.Kind == askDue && slices.ContainsFunc(p.RecordWrites, func(w recordWrite) bool { return slices.Equal(w.Name, q.Name) })
		})
	}
	b.upkeep.churned(len(p.Acks), len(p.RecordWrites))
}
