package redis

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
)

const (
	maxQueued   = 4096 // calls waiting to be sent; more wait for a place
	maxPipeline = 256  // commands in one round trip
	senders     = 4
	// sendPatience is how long one round trip holds up the next. Taking turns
	// makes pipelines long; giving up the turn keeps a slow one from stalling the rest.
	sendPatience = 2 * time.Millisecond

	// replicaWait is how long a write waits for replicas.
	replicaWait = time.Second
	// probeGrace is how long calls wait to learn whether a silent server is back.
	probeGrace, probeTimeout = 100 * time.Millisecond, time.Second
)

// server gathers concurrent commands for one master into pipelines.
type server struct {
	// routed follows a cluster's redirections, and node does not. They are the same outside a cluster.
	routed, node goredis.UniversalClient
	// Writes that wait for replicas have a queue of their own, so that reads do not wait with them.
	plain, replicated func() chan *call
	gauge             gauge
	used              time.Time // pipe.mu guards it

	// hung is set by a timeout. Calls then fail at once, until a probe is answered.
	hung atomic.Bool

	mu      sync.Mutex
	probe   *probe
	closing chan struct{}
	running sync.WaitGroup
}

type probe struct {
	started time.Time
	done    chan struct{}
}

type call struct {
	commands []*goredis.Cmd
	replicas int
	// taken is set by the sender, or by a caller that gives up first.
	taken atomic.Bool
	err   error
	done  chan struct{}
}

// once is a command that go-redis must not send again after a broken connection.
type once struct{ *goredis.Cmd }

func (once) NoRetry() bool { return true }

func newServer(routed, node goredis.UniversalClient) *server {
	s := &server{routed: routed, node: node, closing: make(chan struct{})}
	s.plain, s.replicated = sync.OnceValue(s.newQueue), sync.OnceValue(s.newQueue)
	return s
}

func (s *server) newQueue() chan *call {
	queue, turn := make(chan *call, maxQueued), make(chan struct{}, 1)
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-s.closing:
	default:
		for range senders {
			s.running.Go(func() { s.sendUntilClosed(queue, turn) })
		}
	}
	return queue
}

func (s *server) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.closing)
}

func (s *server) sendUntilClosed(queue chan *call, turn chan struct{}) {
	passTurn := func() { <-turn }
	impatience := time.AfterFunc(time.Hour, passTurn)
	impatience.Stop()
	var calls []*call
	for {
		select {
		case turn <- struct{}{}:
		case <-s.closing:
			return
		}
		select {
		case first := <-queue:
			calls = append(calls[:0], first)
		case <-s.closing:
			return
		}
		for len(calls) < maxPipeline && len(queue) > 0 { // only the turn's holder receives
			calls = append(calls, <-queue)
		}
		impatience.Reset(sendPatience)
		s.send(calls)
		clear(calls)
		if impatience.Stop() {
			passTurn()
		}
	}
}

func (s *server) send(calls []*call) {
	ctx, client, hung, replicas := context.Background(), s.routed, s.hung.Load(), 0
	if calls[0].replicas > 0 {
		client = s.node // WAIT is about its own connection, so nothing may be redirected
	}
	pipeline := client.Pipeline()
	for _, c := range calls {
		if hung || c.taken.Swap(true) {
			c.err = errHung // a caller that has left does not look
			continue
		}
		for _, command := range c.commands {
			_ = pipeline.Process(ctx, once{command}) // only queues
		}
		replicas = max(replicas, c.replicas)
	}
	var wait *goredis.Cmd
	if replicas > 0 {
		wait = goredis.NewCmd(ctx, "wait", replicas, millis(replicaWait))
		_ = pipeline.Process(ctx, once{wait})
	}
	_, _ = pipeline.Exec(ctx) // each command holds its own error
	for _, c := range calls {
		if c.err == nil {
			c.err = c.failure(wait)
		}
		if errors.Is(c.err, os.ErrDeadlineExceeded) {
			s.hung.Store(true)
		}
		close(c.done)
	}
}

func (c *call) failure(wait *goredis.Cmd) error {
	for _, command := range c.commands {
		if err := command.Err(); err != nil && !errors.Is(err, goredis.Nil) {
			return err
		}
	}
	if c.replicas > 0 && integer(wait.Val()) < int64(c.replicas) {
		return components.WithFate(components.InDoubt,
			fmt.Errorf("the write reached %d of %d replicas, so a failover may lose it", integer(wait.Val()), c.replicas))
	}
	return nil
}

// exchange sends the commands once. They may still be sent after it has
// returned an error, so their arguments must not be the caller's buffers.
func (s *server) exchange(ctx context.Context, replicas int, commands [][]any) ([]*goredis.Cmd, error) {
	if err := ctx.Err(); err != nil {
		return nil, components.WithFate(components.NotAttempted, err)
	}
	if s.hung.Load() && !s.isBack() {
		return nil, errHung
	}
	c := &call{commands: make([]*goredis.Cmd, len(commands)), replicas: replicas, done: make(chan struct{})}
	for i, args := range commands {
		c.commands[i] = goredis.NewCmd(ctx, args...)
	}
	open := s.plain
	if replicas > 0 {
		open = s.replicated
	}
	for queue := open(); ; queue = nil {
		select {
		case queue <- c:
		case <-c.done:
			return c.commands, c.err
		case <-ctx.Done():
			return nil, c.abandon(ctx.Err())
		case <-s.closing:
			return nil, c.abandon(errClosed)
		}
	}
}

func (c *call) abandon(cause error) error {
	if c.taken.Swap(true) {
		return components.WithFate(components.InDoubt, cause)
	}
	return components.WithFate(components.NotAttempted, cause)
}

// isBack probes a silent server, unless that is under way, and gives it a moment to answer.
func (s *server) isBack() bool {
	s.mu.Lock()
	if s.probe == nil {
		s.probe = &probe{time.Now(), make(chan struct{})}
		go s.ping(s.probe)
	}
	p := s.probe
	s.mu.Unlock()
	select {
	case <-p.done:
	case <-time.After(time.Until(p.started.Add(probeGrace))):
	}
	return !s.hung.Load()
}

func (s *server) ping(p *probe) {
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	// Any other failure is a quick one, which calls may as well meet themselves.
	err := s.node.Ping(ctx).Err()
	s.hung.Store(errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.probe = nil
	close(p.done)
}
