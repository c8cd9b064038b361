package txn

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
)

// A parcel can be overtaken, so messages that must keep their order wait in the outbox's queue instead, one
// record each. A record's key is its lane, which stands for a broker, a topic and a message key, and then the
// time of its transaction. Only the front of a lane is ever sent, by the host that has the lease of those records.

const (
	queueFormat = 1
	// destinationSize is how much of a lane's name stands for its broker and topic.
	destinationSize = 8
)

// queued is the value of a record in the queue.
type queued struct {
	Format int  `json:"format"`
	Step   step `json:"step"`
	// After names a parcel with the rest of the transaction. The message waits until that has gone.
	After string `json:"after,omitempty"`
}

// queueing is what a host's transactions share of the queues.
type queueing struct {
	// holder starts the revision of each record that this process has leased.
	holder string
	// writing has a lane's commits happen in the order of their times, and sending gives it one sender.
	writing, sending lockTable

	mu sync.Mutex
	// last has the latest time that was given out for each backend, since their clocks differ.
	last map[components.Backend]int64
	// silent has the destinations that used up most of a turn without answering, with when they last did.
	silent map[string]time.Time
}

// silenceLasts is how long transactions leave a silent destination to the relay, unless it answers first.
const silenceLasts = 3 * outboxTurn

func (q *queueing) isSilent(lane string) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return time.Since(q.silent[destinationOf(lane)]) < silenceLasts
}

func (q *queueing) noteSilence(lane string, silent bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if delete(q.silent, destinationOf(lane)); silent {
		maps.DeleteFunc(q.silent, func(_ string, since time.Time) bool { return time.Since(since) > silenceLasts })
		q.silent[destinationOf(lane)] = time.Now()
	}
}

func newQueueing() *queueing {
	return &queueing{holder: rand.Text()[:10], last: map[components.Backend]int64{}, silent: map[string]time.Time{}}
}

// stamp returns a time that sorts after all earlier ones of a backend, even if its clock has gone back.
func (q *queueing) stamp(home components.Backend, now time.Time) string {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.last[home] == 0 { // it may replace one that has been closed
		maps.DeleteFunc(q.last, func(_ components.Backend, last int64) bool { return now.Sub(time.Unix(0, last)) > time.Hour })
	}
	q.last[home] = max(q.last[home]+1, now.UnixNano())
	return fmt.Sprintf("%016x%s", q.last[home], q.holder)
}

func (q *queueing) revision() string { return q.holder + rand.Text()[:12] }

// queue is an app's queue in one backend.
type queue struct {
	*Coordinator
	owner *scope.Scope
	home  components.Backend
}

func queueTable(owner *scope.Scope) string { return outboxTable(owner) + "/queue" }

func splitKey(key string) (lane, stamp string) {
	lane, stamp, _ = strings.Cut(key, "/")
	return lane, stamp
}

func (s *step) keyed() bool { return s.Message != nil && s.Message.Key != "" }

// batches reports whether a message's broker is safe to send many at once. Another
// may fail part of the way through without saying where, and do so each time.
func (s *step) batches() bool {
	_, vets := s.target.Impl.(components.Vetter)
	return vets || s.backend != nil
}

// needsQueue reports whether a step has an order to keep, or gains by sharing a batch with other transactions.
func needsQueue(s step) bool { return s.keyed() || s.Message != nil && s.backend == nil && s.batches() }

// posting is a transaction's messages, on their way into the queue.
type posting struct {
	queue
	records []components.RecordOp
	// lanes has those that the records are in, and last the key of the last in each.
	lanes []string
	last  map[string]string
	held  lockSet
	// ordered, if set, frees the transaction's other locks.
	ordered func()
}

// pack divides the steps that cannot join a transaction's write between a parcel and the queue. Either may be
// nil, but a guarded transaction has a parcel if it has either. The caller must call the posting's unlock.
func (c *Coordinator) pack(ctx context.Context, owner *scope.Scope, home components.Backend, later []step, guarded bool) (*parcel, *posting, error) {
	if len(later) == 0 {
		return nil, nil, nil
	}
	p := newParcel(owner, home, later)
	if !slices.ContainsFunc(later, needsQueue) {
		return p, nil, nil
	}
	p.Steps = slices.DeleteFunc(slices.Clone(later), func(s step) bool { return s.Message != nil })
	messages := slices.DeleteFunc(later, func(s step) bool { return s.Message == nil })
	post := &posting{queue: queue{c, owner, home}, last: map[string]string{}, held: lockSet{table: &c.queues.writing}}
	if len(p.Steps) == 0 && !guarded {
		return nil, post, post.write(ctx, messages, p.id, "")
	}
	err := post.write(ctx, messages, p.id, p.id)
	for _, record := range post.records {
		p.Format, p.Queued = gatingFormat, append(p.Queued, record.Key)
	}
	return p, post, err
}

// write makes the records, leased to this host. Messages without a key get a lane of their transaction's own.
func (p *posting) write(ctx context.Context, messages []step, transaction, after string) error {
	lanes := make([]string, len(messages))
	for i, s := range messages {
		if lanes[i] = OnceKey(p.owner.Namespace, p.owner.AppID, s.Component, s.Topic)[:destinationSize]; s.keyed() {
			lanes[i] += OnceKey(s.Component, s.Topic, s.Message.Key)
		} else {
			lanes[i] += transaction
		}
	}
	if err := p.held.acquire(ctx, lanes); err != nil {
		return components.WithFate(components.NotAttempted, err)
	}
	now, err := p.home.Now(ctx)
	if err != nil {
		return err
	}
	stamp, revision := p.queues.stamp(p.home, now), p.queues.revision()
	for i, lane := range lanes {
		value, err := json.Marshal(queued{Format: queueFormat, Step: messages[i], After: after})
		if err != nil {
			return err
		}
		record := components.Record{Key: fmt.Sprintf("%s/%s%04x", lane, stamp, i), Value: value, Revision: revision, Due: now.Add(outboxLease)}
		if p.last[lane] == "" {
			p.lanes = append(p.lanes, lane)
		}
		p.records, p.last[lane] = append(p.records, components.RecordOp{Table: queueTable(p.owner), Record: record}), record.Key
	}
	return nil
}

// unlock lets later transactions write to the lanes.
func (p *posting) unlock() {
	if p != nil {
		p.held.release()
	}
}

// committed is unlock once later transactions are sure to follow this one.
func (p *posting) committed() {
	if p.unlock(); p != nil && p.ordered != nil {
		p.ordered()
	}
}

// alsoUnlocking returns a [components.Batch.Ordered] for a transaction without a parcel.
// The queue keeps its messages in order, so it needs none of its locks to send them.
func (p *posting) alsoUnlocking(ordered func()) func() {
	if p == nil {
		return ordered
	}
	p.ordered = ordered
	return p.committed
}

func (p *posting) puts() []components.RecordOp {
	if p == nil {
		return nil
	}
	return p.records
}

// longestPause bounds the last of the waits, each twice the one before, for a lane whose front is another's to send.
const longestPause = 128 * time.Millisecond

// deliverNow sends the messages, with whatever is before and behind them in their lanes. As
// for a parcel, neither a failure nor the caller's leaving is the caller's concern.
func (p *posting) deliverNow(ctx context.Context) {
	ctx = context.WithoutCancel(ctx)
	patience, cancel := context.WithTimeout(ctx, outboxTurn)
	defer cancel()
	p.lanes = slices.DeleteFunc(p.lanes, p.queues.isSilent)
	for pause := time.Millisecond; len(p.lanes) > 0 && pause <= longestPause && patience.Err() == nil; {
		sent, err := p.sendFronts(ctx, patience)
		if err != nil {
			p.owner.Logger.WarnContext(ctx, "part of a transaction waits in the outbox", "error", err)
			return
		}
		if len(sent) == 0 && len(p.lanes) > 0 {
			_ = sleep(patience, pause) // the loop ends with it
			pause *= 2
		}
	}
}

// sendFronts sends one batch, and drops the lanes in which nothing of the transaction is left.
func (p *posting) sendFronts(ctx, patience context.Context) (sent []string, err error) {
	lanes := slices.Clone(p.lanes[:min(len(p.lanes), queueBatch)])
	held := lockSet{table: &p.queues.sending}
	defer held.release()
	if err := held.acquire(patience, lanes); err != nil {
		return nil, fmt.Errorf("earlier messages are still being sent: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, outboxTurn)
	defer cancel()
	var fronts []components.Record
	for _, lane := range lanes {
		front, err := p.home.Records(ctx, queueTable(p.owner), lane+"/", "", queueBatch)
		if err != nil {
			return nil, err
		}
		if len(front) == 0 || front[0].Key > p.last[lane] {
			delete(p.last, lane) // another transaction's batch took them along
		} else if fronts = append(fronts, front...); len(fronts) >= queueBatch {
			break
		}
	}
	sent, err = p.send(ctx, fronts)
	for _, key := range sent {
		if lane, _ := splitKey(key); p.last[lane] == key {
			delete(p.last, lane)
		}
	}
	p.lanes = slices.DeleteFunc(p.lanes, func(lane string) bool { return p.last[lane] == "" })
	return sent, err
}
