package main

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"
)

// settleWait is how long a component has to pass on the host's last answer, since it does not say when it has.
const settleWait = 400 * time.Millisecond

var errHandedBack = errors.New("the host has handed the message back")

// relay sends the messages that a component pushes over one stream, and has each wait for the host's answer.
type relay struct {
	// ctx is for the component's subscription.
	ctx    context.Context
	cancel context.CancelFunc

	// sending is held for each message, and by whoever must keep messages from being sent.
	sending sync.Mutex

	mu       sync.Mutex
	sent     uint64
	waiting  map[string]chan answer
	answered time.Time
}

type answer struct {
	reply []byte
	err   error
}

func newRelay() *relay {
	r := &relay{waiting: map[string]chan answer{}}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

// ask sends a message under a new id.
func (r *relay) ask(send func(id string) error) ([]byte, error) {
	answers := make(chan answer, 1)
	r.mu.Lock()
	r.sent++
	id := strconv.FormatUint(r.sent, 10)
	r.waiting[id] = answers
	r.mu.Unlock()

	r.sending.Lock()
	if r.ctx.Err() == nil {
		_ = send(id) // a stream that has broken ends the relay
	}
	r.sending.Unlock()
	select {
	case a := <-answers:
		return a.reply, a.err
	case <-r.ctx.Done():
		return nil, errHandedBack
	}
}

// refusal is the part of an answer that is there if the message failed.
type refusal interface {
	comparable
	GetMessage() string
}

func failureOf[T refusal](given T) error {
	var none T
	if given == none {
		return nil
	}
	return errors.New(given.GetMessage())
}

func (r *relay) answer(id string, a answer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if answers := r.waiting[id]; answers != nil {
		answers <- a
		delete(r.waiting, id)
		r.answered = time.Now()
	}
}

// run passes on the answers that next reads, until the stream ends. It then hands back what has none.
// Answers are read while the component subscribes, since some deliver before they return.
func (r *relay) run(next func() (string, answer, error), subscribe func() error) error {
	defer r.cancel()
	go func() {
		for id, a, err := next(); err == nil; id, a, err = next() {
			r.answer(id, a)
		}
		time.Sleep(time.Until(r.answered.Add(settleWait)))
		r.cancel()
	}()
	if err := subscribe(); err != nil {
		return err
	}
	<-r.ctx.Done()
	return nil
}
