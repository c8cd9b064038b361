package redis

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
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
)

var errClosed = errors.New("the connection is closed")

// pipe gathers concurrent commands into pipelines.
type pipe struct {
	client goredis.UniversalClient
	name   string // for errors
	retry  retryPolicy

	queue   chan *call
	turn    chan struct{}
	closing chan struct{}
	running sync.WaitGroup
}

type call struct {
	ctx      context.Context
	commands []*goredis.Cmd
	done     chan struct{}
}

// once is a command that go-redis must not send again after a broken connection.
type once struct{ *goredis.Cmd }

func (once) NoRetry() bool { return true }

func newPipe(s settings) *pipe {
	p := &pipe{
		client: s.connect(), name: strings.Join(s.client.Addrs, ","), retry: s.retry,
		queue: make(chan *call, maxQueued), turn: make(chan struct{}, 1), closing: make(chan struct{}),
	}
	for range senders {
		p.running.Go(p.sendUntilClosed)
	}
	return p
}

func (s settings) connect() goredis.UniversalClient { return goredis.NewUniversalClient(&s.client) }

func (p *pipe) close() error {
	close(p.closing)
	err := p.client.Close()
	p.running.Wait()
	return err
}

func (p *pipe) sendUntilClosed() {
	passTurn := func() { <-p.turn }
	impatience := time.AfterFunc(time.Hour, passTurn)
	impatience.Stop()
	var calls []*call
	for {
		select {
		case p.turn <- struct{}{}:
		case <-p.closing:
			return
		}
		select {
		case first := <-p.queue:
			calls = append(calls[:0], first)
		case <-p.closing:
			return
		}
		for len(calls) < maxPipeline && len(p.queue) > 0 { // only the turn's holder receives
			calls = append(calls, <-p.queue)
		}
		impatience.Reset(sendPatience)
		p.send(calls)
		clear(calls)
		if impatience.Stop() {
			passTurn()
		}
	}
}

func (p *pipe) send(calls []*call) {
	ctx, pipeline := context.Background(), p.client.Pipeline()
	for _, c := range calls {
		abandoned := c.ctx.Err()
		for _, command := range c.commands {
			if abandoned != nil {
				command.SetErr(abandoned)
			} else {
				_ = pipeline.Process(ctx, once{command}) // only queues
			}
		}
	}
	_, _ = pipeline.Exec(ctx) // each command holds its own error
	for _, c := range calls {
		close(c.done)
	}
}

// exchange sends the commands once. They may still be sent after it has
// returned an error, so their arguments must not be the caller's buffers.
func (p *pipe) exchange(ctx context.Context, commands ...[]any) ([]*goredis.Cmd, error) {
	c := &call{ctx: ctx, commands: make([]*goredis.Cmd, len(commands)), done: make(chan struct{})}
	for i, args := range commands {
		c.commands[i] = goredis.NewCmd(ctx, args...)
	}
	for queue := p.queue; ; queue = nil {
		select {
		case queue <- c:
			continue
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-p.closing:
			return nil, errClosed
		case <-c.done:
		}
		for _, command := range c.commands {
			if err := command.Err(); err != nil && !errors.Is(err, goredis.Nil) {
				return nil, err
			}
		}
		return c.commands, nil
	}
}

// effect says whether a command can safely be sent again when its fate is unknown.
type effect bool

const (
	repeatable effect = true
	atMostOnce effect = false
)

type retryPolicy struct {
	retries           int
	shortest, longest time.Duration
}

// do sends the commands in one round trip, and retries where that cannot apply a write twice.
func (p *pipe) do(ctx context.Context, effect effect, commands ...[]any) ([]*goredis.Cmd, error) {
	pause := p.retry.shortest
	for attempt := 0; ; attempt++ {
		replies, err := p.exchange(ctx, commands...)
		if err == nil {
			return replies, nil
		}
		_, answered := errors.AsType[goredis.Error](err)
		safe := turnedAway(err) || effect == repeatable && !answered
		if !safe || attempt >= p.retry.retries || ctx.Err() != nil || errors.Is(err, errClosed) {
			return nil, p.explain(err)
		}
		select {
		case <-time.After(min(pause, p.retry.longest)):
			pause = min(2*pause, p.retry.longest)
		case <-ctx.Done():
			return nil, p.explain(err)
		}
	}
}

// one is do for a single command. It returns the reply, which is nil for Redis's null.
func (p *pipe) one(ctx context.Context, effect effect, args ...any) (any, error) {
	replies, err := p.do(ctx, effect, args)
	if err != nil {
		return nil, err
	}
	return replies[0].Val(), nil
}

// turnedAway reports whether a command certainly did not run, and might if sent again.
func turnedAway(err error) bool {
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return failure.Op == "dial"
	}
	return hasCode(err, "LOADING", "READONLY", "MASTERDOWN", "CLUSTERDOWN", "TRYAGAIN")
}

func hasCode(err error, codes ...string) bool {
	for _, code := range codes {
		if goredis.HasErrorPrefix(err, code) {
			return true
		}
	}
	return false
}

func (p *pipe) explain(err error) error {
	hint := ""
	switch {
	case hasCode(err, "MOVED"):
		hint = `; this is a Redis Cluster, so set redisType to "cluster"`
	case hasCode(err, "NOAUTH", "WRONGPASS"):
		hint = "; check redisUsername and redisPassword"
	case hasCode(err, "CROSSSLOT") || errors.Is(err, goredis.ErrCrossSlot):
		return needsOneSlot("a transaction's keys")
	case hasCode(err, "OOM"):
		err = fmt.Errorf("%w: %w", components.ErrFull, err)
	}
	return fmt.Errorf("the Redis at %s: %w%s", p.name, err, hint)
}

func needsOneSlot(what string) error {
	return fmt.Errorf("%w: on Redis Cluster, %s must be in one slot; give the keys one {hash tag}, or set redisKeyPrefix to one such as {berth}",
		components.ErrUnsupported, what)
}
