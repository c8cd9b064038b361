package sandbox

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// memoryPatience is how long a call waits for memory before it is refused.
	memoryPatience = 2 * time.Second
	// memoryPoll is how often it looks. Polling keeps the budget out of calls that have their memory.
	memoryPoll = 5 * time.Millisecond
)

// starved is the error for a call that the budget has no room for. It is an ErrBusy.
type starved struct{ budget int64 }

func (starved) Is(target error) bool { return target == ErrBusy }

func (s starved) Error() string {
	return fmt.Sprintf("other calls hold the host's memory budget of %s", byteSize(uint64(s.budget)))
}

// budget bounds the memory of all of an engine's instances together.
type budget struct {
	limit int64
	used  atomic.Int64
	// wanting counts the calls that cannot go on without memory, and stalled those of them that hold an instance.
	wanting, stalled atomic.Int32

	mu    sync.Mutex
	pools map[*Pool]struct{} // those that are loaded
}

// DefaultMemoryBudget is half of the memory of the machine, or of the container if that is less.
var DefaultMemoryBudget = sync.OnceValue(func() int64 {
	const ifUnknown = 8 << 30
	return cmp.Or(machineMemory(), ifUnknown) / 2 >> 20 << 20
})

// nearLimit is as far as a pool may go to add instances. The rest is kept for
// calls that are running, and for pools that have no instance.
func (b *budget) nearLimit() int64 { return b.limit - b.limit/4 }

func (b *budget) track(p *Pool, loaded bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if loaded {
		b.pools[p] = struct{}{}
	} else {
		delete(b.pools, p)
	}
}

func (b *budget) loadedPools() []*Pool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Keys(b.pools))
}

// take counts size more bytes, if the total then stays within ceiling. Idle
// instances make way. The caller must not hold a pool's lock.
func (b *budget) take(size, ceiling int64) bool {
	for {
		switch used := b.used.Load(); {
		case used+size > ceiling:
			if !b.closeOneIdle(used + size - ceiling) {
				return false
			}
		case b.used.CompareAndSwap(used, used+size):
			return true
		}
	}
}

// closeOneIdle closes the instance that has been idle longest, and of equals
// the largest. It closes none if all of them together hold less than is needed.
func (b *budget) closeOneIdle(needed int64) bool {
	var victim *Instance
	var idleFor int
	var size int64
	for _, p := range b.loadedPools() {
		p.mu.Lock()
		for _, inst := range p.idle {
			needed -= inst.charged
			if cmp.Or(cmp.Compare(inst.idleFor, idleFor), cmp.Compare(inst.charged, size)) > 0 {
				victim, idleFor, size = inst, inst.idleFor, inst.charged
			}
		}
		p.mu.Unlock()
	}
	if needed > 0 {
		return false
	}
	p := victim.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.idle, victim); i >= 0 {
		p.idle = slices.Delete(p.idle, i, i+1)
		p.totals.Evicted++
		victim.close()
	}
	return true
}

// othersRun reports whether some instance that is in use is not waiting for memory, and so may free some.
func (b *budget) othersRun() bool {
	inUse := 0
	for _, p := range b.loadedPools() {
		p.mu.Lock()
		inUse += p.busy + p.launched
		p.mu.Unlock()
	}
	return inUse > int(b.stalled.Load())
}

// reserve waits until the budget has room for a new instance. It gives up
// without an error once no call needs one.
func (p *Pool) reserve(size int64) (reserved bool, err error) {
	b := &p.engine.budget
	if size > b.limit {
		return false, fmt.Errorf("an instance of the module takes %s, and the host's memory budget is %s; raise the budget",
			byteSize(uint64(size)), byteSize(uint64(b.limit)))
	}
	for waited := time.Duration(0); ; {
		p.mu.Lock()
		first, needed := p.busy+p.launched == 0, p.waiters.Len() > 0
		p.mu.Unlock()
		switch {
		case !needed && waited > 0:
			return false, nil
		case !first && b.wanting.Load() == 0 && b.take(size, b.nearLimit()), first && b.take(size, b.limit):
			p.mu.Lock()
			p.launched++
			p.mu.Unlock()
			return true, nil
		case !first: // the calls wait for the instances that there are
			time.Sleep(memoryPoll)
			waited = memoryPoll
		case waited >= memoryPatience:
			return false, starved{b.limit}
		default:
			b.wanting.Add(1)
			time.Sleep(memoryPoll)
			b.wanting.Add(-1)
			waited += memoryPoll
		}
	}
}

// footprint is what an instance takes with a linear memory of the given size.
func (inst *Instance) footprint(linear uint64) int64 {
	size := inst.overhead + int64(linear)
	for _, known := range inst.exports {
		size += known.grownStack()
	}
	return size
}

// afford raises what the budget counts for a running instance. If there is no
// room it waits for other calls to end, and failing that fails its own, which
// frees memory for them.
func (inst *Instance) afford(size int64) bool {
	b, more := &inst.pool.engine.budget, size-inst.charged
	switch {
	case more <= 0:
		return true
	case inst.failure != nil:
		return false
	case size > b.limit: // trying again later would not help
		inst.failure = &Error{Cause: OutOfMemory, Message: "the guest ran out of memory: the host's whole budget is " + byteSize(uint64(b.limit))}
		inst.pool.countFailure(OutOfMemory)
		return false
	case !b.take(more, b.limit) && !inst.awaitMemory(more):
		inst.failure = starved{b.limit}
		inst.pool.mu.Lock()
		inst.pool.totals.Rejected++
		inst.pool.mu.Unlock()
		return false
	}
	inst.charged = size
	return true
}

func (inst *Instance) awaitMemory(more int64) bool {
	b := &inst.pool.engine.budget
	b.wanting.Add(1)
	b.stalled.Add(1)
	defer b.wanting.Add(-1)
	defer b.stalled.Add(-1)

	patience := min(memoryPatience, inst.pool.spec.Limits.Deadline/2)
	if inst.ctx != nil {
		patience = min(patience, (inst.deadline-sinceStart())/2)
	}
	for ; patience > 0 && b.othersRun(); patience -= memoryPoll {
		if time.Sleep(memoryPoll); b.take(more, b.limit) {
			return true
		}
	}
	return b.take(more, b.limit)
}

// refund gives back what is counted for an instance beyond size.
func (inst *Instance) refund(size int64) {
	if excess := inst.charged - size; excess > 0 {
		inst.pool.engine.budget.used.Add(-excess)
		inst.charged = size
	}
}
