package postgres

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// How often a host renews its consumers, and asks which of them have something to receive.
const (
	roundEvery = time.Second
	// Without notifications that is the only way to find another host's messages.
	deafRoundEvery, busyRoundEvery = 500 * time.Millisecond, 25 * time.Millisecond
	// busyFor is how long after a round that found something the next ones come soon.
	busyFor = time.Second
)

// subscribers are a host's consumers on one backend.
type subscribers struct {
	// deaf keeps the host from listening for notifications.
	deaf      bool
	listening atomic.Bool
	// inTouch is when the rounds last began to succeed, or nil while they fail.
	inTouch atomic.Pointer[time.Time]

	mu      sync.Mutex
	started bool
	byID    map[string]*consumer
	byTopic map[topicTag][]*consumer
	// news holds the topics that other hosts have yet to be told of, and is nil unless they are being told.
	news map[topicTag]bool
}

func (b *backend) enrol(c *consumer) {
	s := &b.subscribers
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.started {
		s.started, s.byID, s.byTopic = true, map[string]*consumer{}, map[topicTag][]*consumer{}
		s.inTouch.Store(new(time.Now()))
		if b.open.Err() == nil {
			b.background.Go(b.makeRounds)
			b.background.Go(b.keepListening)
		}
	}
	tag := tagOf(c.topic())
	s.byID[c.id], s.byTopic[tag] = c, append(s.byTopic[tag], c)
}

func (b *backend) dismiss(c *consumer) {
	s, tag := &b.subscribers, tagOf(c.topic())
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byID, c.id)
	if s.byTopic[tag] = slices.DeleteFunc(s.byTopic[tag], func(other *consumer) bool { return other == c }); len(s.byTopic[tag]) == 0 {
		delete(s.byTopic, tag)
	}
}

func (b *backend) inTouchFor(d time.Duration) bool {
	since := b.subscribers.inTouch.Load()
	return since != nil && time.Since(*since) >= d
}

func (b *backend) makeRounds() {
	s := &b.subscribers
	for last, found := time.Now(), (time.Time{}); ; {
		wait := roundEvery
		if !s.listening.Load() {
			if wait = deafRoundEvery; time.Since(found) < busyFor {
				wait = busyRoundEvery
			}
		}
		if !sleep(b.open, min(wait, b.hostTTL/4)) {
			return
		}
		if time.Since(last) > b.hostTTL/2 { // the host has stalled, or the server has
			s.inTouch.Store(nil)
		}
		last = time.Now()
		woken, err := b.round()
		if woken > 0 {
			found = time.Now()
		}
		if err != nil {
			s.inTouch.Store(nil)
		} else {
			s.inTouch.CompareAndSwap(nil, new(time.Now()))
		}
	}
}

// round is one statement, however many consumers there are. It returns how many it woke.
func (b *backend) round() (int, error) {
	s := &b.subscribers
	s.mu.Lock()
	all := maps.Clone(s.byID)
	s.mu.Unlock()
	if len(all) == 0 {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(b.open, b.hostTTL/2)
	defer cancel()
	// After an outage every host looks dead. The others get time to come back too.
	reap := b.inTouchFor(b.hostTTL / 2)
	var woken []string
	err := b.get(ctx, writing|urgent, `SELECT berth.attend($1, $2, $3, $4)`, []any{b.host, millis(b.hostTTL), reap, slices.Collect(maps.Keys(all))}, &woken)
	if err != nil {
		return 0, err
	}
	for _, id := range woken {
		signal(all[id].wake)
	}
	for _, c := range all {
		if c.resendAcks(ctx); c.closed.Load() {
			_ = c.leave(ctx) // the next round tries again
		}
	}
	return len(woken), nil
}
