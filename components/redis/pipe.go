package redis

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
)

// forgetServerAfter is how long a cluster's node may go unused before a new one takes its place.
const forgetServerAfter = 10 * time.Minute

// pipe sends commands to the server that has their key.
type pipe struct {
	client goredis.UniversalClient
	name   string // for errors
	retry  retryPolicy

	only *server // nil on Redis Cluster

	mu      sync.Mutex
	servers map[string]*server // by address; nil once closed
}

func newPipe(s settings) *pipe {
	p := &pipe{client: s.connect(), name: strings.Join(s.client.Addrs, ","), retry: s.retry, servers: map[string]*server{}}
	if !s.place.cluster {
		p.only = newServer(p.client, p.client)
		p.servers[""] = p.only
	}
	return p
}

func (s settings) connect() goredis.UniversalClient { return goredis.NewUniversalClient(&s.client) }

func (p *pipe) close() error {
	p.mu.Lock()
	servers := p.servers
	p.servers = nil
	p.mu.Unlock()
	for _, s := range servers {
		s.close()
	}
	err := p.client.Close()
	for _, s := range servers {
		s.running.Wait()
	}
	return err
}

// serverOf keeps a cluster's masters apart, so that one that hangs holds up no other.
func (p *pipe) serverOf(ctx context.Context, key string) (*server, error) {
	if p.only != nil {
		return p.only, nil
	}
	node, err := p.client.(*goredis.ClusterClient).MasterForKey(ctx, key)
	if err != nil {
		doubtTopology(p.client)
		return nil, components.WithFate(components.NotAttempted, err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.servers == nil {
		return nil, errNotSent
	}
	address := node.Options().Addr
	s := p.servers[address]
	if s == nil || s.node != node {
		for known, old := range p.servers {
			if old == s || time.Since(old.used) > forgetServerAfter {
				old.close()
				delete(p.servers, known)
			}
		}
		s = newServer(p.client, node)
		p.servers[address] = s
	}
	s.used = time.Now()
	return s, nil
}

// effect says how a command is sent.
type effect struct {
	// repeatable lets it be sent again when its fate is unknown.
	repeatable bool
	// replicas is how many must have it before it counts as done.
	replicas int
}

var (
	repeatable = effect{repeatable: true}
	atMostOnce = effect{}
)

type retryPolicy struct {
	retries           int
	shortest, longest time.Duration
}

// do sends commands on one key in one round trip, and retries where that cannot apply a write twice.
func (p *pipe) do(ctx context.Context, effect effect, commands ...[]any) ([]*goredis.Cmd, error) {
	pause := p.retry.shortest
	for attempt := 0; ; attempt++ {
		replies, err := p.exchange(ctx, effect.replicas, commands)
		if err == nil {
			return replies, nil
		}
		err = p.explain(err)
		fate := components.FateOf(err)
		if fate != components.Refused {
			doubtTopology(p.client)
		}
		safe := fate == components.NotAttempted || fate == components.InDoubt && effect.repeatable
		if !safe || attempt >= p.retry.retries || ctx.Err() != nil || lasting(err) {
			return nil, err
		}
		select {
		case <-time.After(min(pause, p.retry.longest)):
			pause = min(2*pause, p.retry.longest)
		case <-ctx.Done():
			return nil, err
		}
	}
}

// lasting reports a failure that a few quick retries will not outlast.
func lasting(err error) bool {
	return errors.Is(err, errClosed) || errors.Is(err, errHung) || errors.Is(err, components.ErrFull)
}

func (p *pipe) exchange(ctx context.Context, replicas int, commands [][]any) ([]*goredis.Cmd, error) {
	s, err := p.serverOf(ctx, keyOf(commands[0]))
	if err != nil {
		return nil, err
	}
	return s.exchange(ctx, replicas, commands)
}

func keyOf(command []any) string {
	if name := command[0]; name == "evalsha" || name == "eval" {
		return command[3].(string)
	}
	return command[1].(string)
}

// one is do for a single command. It returns the reply, which is nil for Redis's null.
func (p *pipe) one(ctx context.Context, effect effect, args ...any) (any, error) {
	replies, err := p.do(ctx, effect, args)
	if err != nil {
		return nil, err
	}
	return replies[0].Val(), nil
}

// doubtTopology has a cluster's slots read again, in the background and at most
// five times a second. go-redis would go on asking a dead master for a minute.
func doubtTopology(client goredis.UniversalClient) {
	if cluster, ok := client.(*goredis.ClusterClient); ok {
		cluster.ReloadState(context.Background())
	}
}
