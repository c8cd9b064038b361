package postgres

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/components"
)

const (
	maxQueued = 100_000
	// patientWait is how long a read that [components.IsPatient] waits for others to go with.
	patientWait = 400 * time.Millisecond
)

var errCrowded = components.WithFate(components.NotAttempted, errors.New("too many calls are waiting for PostgreSQL"))

// queue sends requests of type Q, whose answers are of type A. Those that come
// while one statement is on its way go together in the next.
type queue[Q, A any] struct {
	db *backend
	// take splits the waiting tickets into those to send now, which are at least one, and the rest.
	take func(waiting []*ticket[Q, A]) (now, later []*ticket[Q, A])
	// send fills in the tickets' outcomes, or fails them all.
	send func(context.Context, []*ticket[Q, A]) error

	mu      sync.Mutex
	waiting []*ticket[Q, A]
	// wanted is set while some of the waiting are not to wait for company.
	wanted, sending bool
	alarm           *time.Timer
}

type ticket[Q, A any] struct {
	request Q
	answer  A
	err     error
	done    chan struct{}
}

func newQueue[Q, A any](db *backend, take func([]*ticket[Q, A]) (now, later []*ticket[Q, A]), send func(context.Context, []*ticket[Q, A]) error) *queue[Q, A] {
	return &queue[Q, A]{db: db, take: take, send: send}
}

func takeUpTo[Q, A any](limit int) func([]*ticket[Q, A]) (now, later []*ticket[Q, A]) {
	return func(waiting []*ticket[Q, A]) (now, later []*ticket[Q, A]) {
		n := min(limit, len(waiting))
		return waiting[:n:n], waiting[n:]
	}
}

// submit waits for a request's answer. The request must not change afterwards, since it may still be on its way.
func (q *queue[Q, A]) submit(ctx context.Context, request Q, patient bool) (answer A, err error) {
	t := &ticket[Q, A]{request: request, done: make(chan struct{})}
	if err := q.add(t, patient); err != nil {
		return answer, err
	}
	select {
	case <-t.done:
		return t.answer, t.err
	case <-ctx.Done():
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if at := slices.Index(q.waiting, t); at >= 0 {
		q.waiting = slices.Delete(q.waiting, at, at+1)
		return answer, q.db.unsent(ctx.Err())
	}
	return answer, q.db.named(ctx.Err())
}

func (q *queue[Q, A]) add(t *ticket[Q, A], patient bool) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.db.open.Err() != nil:
		return errClosed
	case len(q.waiting) >= maxQueued:
		return errCrowded
	case !patient:
		q.start()
	case q.alarm == nil:
		q.alarm = time.AfterFunc(patientWait, func() { q.hurry(func(Q) bool { return true }) })
	}
	q.waiting = append(q.waiting, t)
	return nil
}

// hurry sends the patient requests now if one of them matters.
func (q *queue[Q, A]) hurry(matters func(Q) bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if slices.ContainsFunc(q.waiting, func(t *ticket[Q, A]) bool { return matters(t.request) }) {
		q.start()
	} else if len(q.waiting) == 0 {
		q.stopAlarm()
	}
}

func (q *queue[Q, A]) stopAlarm() {
	if q.alarm != nil {
		q.alarm.Stop()
		q.alarm = nil
	}
}

func (q *queue[Q, A]) start() {
	if q.wanted = true; !q.sending {
		q.sending = true
		go func() {
			for now := q.next(); len(now) > 0; now = q.next() {
				q.deliver(now)
			}
		}()
	}
}

func (q *queue[Q, A]) next() (now []*ticket[Q, A]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.wanted {
		q.stopAlarm()
		now, q.waiting = q.take(q.waiting)
	}
	q.sending, q.wanted = len(now) > 0, q.wanted && len(q.waiting) > 0
	return now
}

func (q *queue[Q, A]) deliver(tickets []*ticket[Q, A]) {
	err := q.send(q.db.open, tickets)
	if components.FateOf(err) == components.Refused && len(tickets) > 1 {
		// One of them is bad, and must not take the others with it.
		q.deliver(tickets[:len(tickets)/2])
		q.deliver(tickets[len(tickets)/2:])
		return
	}
	finish(tickets, err)
	if errors.Is(err, context.DeadlineExceeded) { // those behind have waited as long
		q.mu.Lock()
		defer q.mu.Unlock()
		finish(q.waiting, q.db.unsent(context.DeadlineExceeded))
		q.waiting = nil
	}
}

func finish[Q, A any](tickets []*ticket[Q, A], err error) {
	for _, t := range tickets {
		if err != nil {
			t.err = err
		}
		close(t.done)
	}
}
