package embedded

import (
	"cmp"
	"container/heap"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

// maxClaims is how many messages a group may have received and not
// acknowledged. At the limit it gets only redeliveries.
const maxClaims = 100_000

// group is a consumer group's place in a topic. db.mu guards its fields.
//
// Receiving writes nothing. The disk holds ackedUpTo and the unacknowledged IDs
// below it, so one stuck message costs one key however far the rest move on.
type group struct {
	topic   *topic
	key     []byte
	unacked []byte // key prefix
	removed bool
	// A transient group is never stored. Once it has no consumers, it is removed at expires.
	transient bool
	consumers int
	expires   time.Time
	// inheritedUpTo is the first ID that no earlier process can have received.
	inheritedUpTo uint64

	ackedUpTo uint64 // the ID after the greatest acknowledged
	next      uint64 // the first ID never received
	claims    map[uint64]*claim
	released  claimQueue
}

// claim is a message that has been received and not acknowledged.
type claim struct {
	id      uint64
	attempt int
	// inherited is set once a consumer has gone without finishing it.
	inherited bool
	owner     *consumer // nil while it is in the released queue
	readyAt   time.Time
	index     int // in the released queue
}

func (t *topic) newGroup(name string, start uint64) *group {
	return &group{
		topic: t, key: append(t.prefix(tagGroup), name...), unacked: keyOf(tagUnacked, t.broker.name, t.name, name),
		ackedUpTo: start, next: start, claims: map[uint64]*claim{},
	}
}

func (g *group) restore(id uint64) {
	g.claims[id] = &claim{id: id, inherited: true}
	heap.Push(&g.released, g.claims[id])
}

// drop forgets the group that has this name in its topic.
func (g *group) drop(name string) {
	g.removed = true
	delete(g.topic.groups, name)
	g.topic.wake()
}

// dropExpired forgets the transient groups that nothing has returned to.
func (t *topic) dropExpired() {
	for name, g := range t.groups {
		if g.transient && g.consumers == 0 && !time.Now().Before(g.expires) {
			g.drop(name)
		}
	}
}

func (g *group) lag() int64 { return g.topic.countFrom(g.next) + int64(len(g.claims)) }

// oldest returns the least ID that the group still needs.
func (g *group) oldest() uint64 {
	oldest := g.next
	for id := range g.claims {
		oldest = min(oldest, id)
	}
	return oldest
}

// take gives c the released messages that are ready, and then new ones.
func (g *group) take(c *consumer, limit int) []claim {
	var taken []claim
	give := func(cl *claim) {
		cl.owner = c
		cl.attempt++
		taken = append(taken, *cl)
	}
	if len(g.released) > 0 {
		for now := time.Now(); len(taken) < limit && len(g.released) > 0 && !g.released[0].readyAt.After(now); {
			give(heap.Pop(&g.released).(*claim))
		}
		slices.SortFunc(taken, func(a, b claim) int { return cmp.Compare(a.id, b.id) })
	}
	t := g.topic
	for g.next = max(g.next, t.first); len(taken) < limit && g.next < t.durable && len(g.claims) < maxClaims; g.next++ {
		if t.has(g.next) {
			g.claims[g.next] = &claim{id: g.next, inherited: g.next < g.inheritedUpTo}
			give(g.claims[g.next])
		}
	}
	return taken
}

func (g *group) release(cl *claim, readyAt time.Time) {
	cl.owner, cl.readyAt = nil, readyAt
	heap.Push(&g.released, cl)
	g.topic.wake()
}

func (g *group) forget(id uint64) {
	cl := g.claims[id]
	if cl == nil {
		return
	}
	if cl.owner == nil {
		heap.Remove(&g.released, cl.index)
	}
	if len(g.claims) >= maxClaims {
		g.topic.wake()
	}
	delete(g.claims, id)
}

func (w *write) acknowledge(acks []components.Ack) error {
	if len(acks) == 0 {
		return nil
	}
	ids := map[*group][]uint64{}
	for _, ack := range acks {
		g, id, err := w.pending(ack)
		if err != nil {
			return err
		}
		if g != nil {
			ids[g] = append(ids[g], id)
		}
	}
	for g, ids := range ids {
		g.acknowledge(w, ids)
	}
	return nil
}

// pending returns a delivery's group, or nil if there is nothing left to acknowledge.
func (w *write) pending(ack components.Ack) (*group, uint64, error) {
	c, ok := ack.Consumer.(*consumer)
	if !ok || c.db != w.db {
		return nil, 0, errForeign
	}
	id, err := parseID(ack.ID)
	if err != nil || c.group.removed || c.group.claims[id] == nil {
		return nil, 0, err
	}
	return c.group, id, nil
}

func (g *group) acknowledge(w *write, ids []uint64) {
	w.applied = append(w.applied, func() {
		for _, id := range ids {
			g.forget(id)
		}
	})
	if g.transient {
		w.delete(g.key) // it is not there, but an empty write would apply nothing
		return
	}
	slices.Sort(ids)
	upTo := g.ackedUpTo
	for _, id := range ids {
		if id < upTo {
			w.delete(appendNumber(g.unacked, id))
			continue
		}
		for skipped := max(upTo, g.topic.first); skipped < id; skipped++ {
			if g.claims[skipped] != nil {
				w.set(appendNumber(g.unacked, skipped), nil)
			}
		}
		upTo = id + 1
	}
	if upTo != g.ackedUpTo {
		w.set(g.key, appendNumber(nil, upTo))
	}
	w.applied = append(w.applied, func() { g.ackedUpTo = upTo })
}

// claimQueue is a heap of released claims, soonest first.
type claimQueue []*claim

func (q claimQueue) Len() int { return len(q) }

func (q claimQueue) Less(i, j int) bool {
	return cmp.Or(q[i].readyAt.Compare(q[j].readyAt), cmp.Compare(q[i].id, q[j].id)) < 0
}

func (q claimQueue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *claimQueue) Push(x any) {
	cl := x.(*claim)
	cl.index = len(*q)
	*q = append(*q, cl)
}

func (q *claimQueue) Pop() any {
	last := len(*q) - 1
	cl := (*q)[last]
	*q = slices.Delete(*q, last, last+1)
	return cl
}
