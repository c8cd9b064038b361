package sandbox

import (
	"container/list"
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"
)

// Pool holds the instances of one module. It is safe for concurrent use.
type Pool struct {
	engine   *Engine
	spec     Spec
	lifetime context.Context // ends work that nobody waits for any more
	end      context.CancelFunc
	memory   atomic.Int64

	// loading is held while the module compiles. It is taken before mu.
	loading sync.Mutex

	mu       sync.Mutex
	settled  sync.Cond // signalled, once closing, whenever a count falls
	code     *code
	idle     []*Instance // most recently used last
	waiters  list.List   // of chan grant, oldest first
	admitted int
	busy     int
	starting int
	launched int // those of the starting that have their memory
	closing  bool
	closed   bool
	growth   growth
	sweeper  *time.Timer // nil while nothing is loaded
	idleFor  int         // sweeps since the last release
	totals   Stats
}

// grant is what a waiting Acquire receives.
type grant struct {
	inst *Instance
	err  error
}

// Stats is a snapshot of a Pool.
type Stats struct {
	// Loaded says whether compiled code is in memory.
	Loaded bool
	// Busy and Idle count instances; Admitted and Waiting count calls.
	Busy, Idle, Admitted, Waiting int
	// Memory is the instances' linear memory in bytes, as of their last release.
	Memory int64

	// The rest only grow.
	Loads, Started, Rejected, Evicted uint64
	Failures                          map[Cause]uint64
}

func newPool(engine *Engine, spec Spec) *Pool {
	p := &Pool{engine: engine, spec: spec, totals: Stats{Failures: map[Cause]uint64{}}}
	p.lifetime, p.end = context.WithCancel(context.Background())
	p.settled.L = &p.mu
	return p
}

// Limits returns the pool's limits, with the defaults filled in.
func (p *Pool) Limits() Limits { return p.spec.Limits }

// Admit counts a call against the instances and the queue, and keeps the pool
// open for it until Leave. In between, the call may acquire and release
// instances any number of times.
func (p *Pool) Admit() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closing:
		return ErrClosed
	case p.admitted >= p.spec.Limits.Instances+p.spec.Limits.Queue:
		p.totals.Rejected++
		return ErrBusy
	}
	p.admitted++
	return nil
}

// Leave ends a call that Admit accepted.
func (p *Pool) Leave() {
	p.mu.Lock()
	p.admitted--
	p.unlockAndSignal()
}

func (p *Pool) unlockAndSignal() {
	if p.closing {
		p.settled.Broadcast()
	}
	p.mu.Unlock()
}

// Acquire returns an instance for the caller alone, waiting in turn for one if
// need be. It loads the module if the pool is idle.
func (p *Pool) Acquire(ctx context.Context) (*Instance, error) {
	p.mu.Lock()
	if p.closed {
		p.mu.Unlock()
		return nil, ErrClosed
	}
	if last := len(p.idle) - 1; last >= 0 {
		inst := p.idle[last]
		p.idle[last], p.idle = nil, p.idle[:last]
		p.busy++
		p.mu.Unlock()
		return inst, nil
	}
	granted := make(chan grant, 1)
	place := p.waiters.PushBack(granted)
	p.serveWaiters()
	p.mu.Unlock()

	select {
	case g := <-granted:
		return g.inst, g.err
	case <-ctx.Done():
	}
	p.mu.Lock()
	p.waiters.Remove(place)
	p.unlockAndSignal()
	select {
	case g := <-granted:
		if g.inst != nil {
			p.put(g.inst, true)
		}
	default:
	}
	return nil, ctx.Err()
}

// Release gives an instance back. Views of its memory are invalid from here on.
func (p *Pool) Release(inst *Instance) {
	inst.User = nil
	p.put(inst, inst.failure == nil && !p.spec.Fresh && !p.mustShrink())
}

// mustShrink reports whether a call elsewhere needs memory that this pool, under
// steady load, would never leave idle.
func (p *Pool) mustShrink() bool {
	if p.engine.budget.wanting.Load() == 0 {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.waiters.Len() > 0
}

func (p *Pool) put(inst *Instance, reusable bool) {
	if !reusable {
		inst.close()
	} else if size := int64(inst.MemorySize()); size != inst.memory.reported {
		p.memory.Add(size - inst.memory.reported)
		inst.memory.reported = size
	}

	p.mu.Lock()
	defer p.unlockAndSignal()
	p.busy--
	p.growth.releases++
	p.idleFor = 0
	if reusable {
		p.offer(inst)
	} else {
		p.serveWaiters()
	}
}

// offer hands an instance to the oldest waiter, or else keeps it.
func (p *Pool) offer(inst *Instance) {
	if p.waiters.Len() > 0 {
		p.busy++
		p.answerOldest(grant{inst: inst})
		return
	}
	inst.idleFor = 0
	p.idle = append(p.idle, inst)
}

func (p *Pool) answerOldest(g grant) { p.waiters.Remove(p.waiters.Front()).(chan grant) <- g }

// Close refuses new calls, waits for those that are admitted or hold an
// instance, and then frees everything.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closing = true
	for p.admitted+p.busy+p.waiters.Len() > 0 {
		p.settled.Wait()
	}
	p.closed = true
	p.end()
	for p.starting > 0 {
		p.settled.Wait()
	}
	for _, inst := range p.idle {
		inst.close()
	}
	p.idle = nil
	p.unload()
}

// Stats returns the pool's present state and its totals.
func (p *Pool) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.totals
	s.Failures = maps.Clone(s.Failures)
	s.Loaded, s.Memory = p.code != nil, p.memory.Load()
	s.Busy, s.Idle, s.Admitted, s.Waiting = p.busy, len(p.idle), p.admitted, p.waiters.Len()
	return s
}

func (p *Pool) countFailure(cause Cause) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.totals.Failures[cause]++
}
