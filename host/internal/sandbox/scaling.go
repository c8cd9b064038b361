package sandbox

import (
	"errors"
	"runtime"
	"slices"
	"time"
)

// An instance of a Go guest costs milliseconds and megabytes, far more than
// waiting behind a few short calls. So while calls wait, the pool looks at
// every growthInterval and grows only if that would help: a core has no
// instance to run, or calls hold theirs for longer than longCall, as those that
// block do.
const (
	growthInterval = time.Millisecond
	longCall       = 200 * time.Microsecond
)

// sweepsUntilIdle divides IdleAfter. Counting sweeps keeps the clock out of Release.
const sweepsUntilIdle = 4

type growth struct {
	watching bool
	since    time.Time
	releases int
}

// serveWaiters sees to it that waiting calls get an instance. It needs the lock.
func (p *Pool) serveWaiters() {
	if p.spec.Fresh || p.busy+p.starting == 0 {
		for p.canStart() && (p.spec.Fresh || p.starting == 0) {
			p.startInstance()
		}
	}
	if p.canStart() && !p.growth.watching {
		p.growth = growth{watching: true, since: time.Now()}
		time.AfterFunc(growthInterval, p.considerGrowing)
	}
}

func (p *Pool) canStart() bool {
	return p.waiters.Len() > p.starting && p.busy+p.starting < p.spec.Limits.Instances
}

func (p *Pool) considerGrowing() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.growth.watching = false
	if p.busy == 0 && p.starting > 0 {
		return // the first instance is on its way, and its arrival comes back here
	}
	cores := runtime.GOMAXPROCS(0)
	held := time.Duration(p.busy) * time.Since(p.growth.since)
	callsAreLong := held > time.Duration(p.growth.releases)*longCall
	if p.canStart() && p.starting < cores && (callsAreLong || p.busy+p.starting < cores) {
		p.startInstance()
	}
	p.serveWaiters()
}

// startInstance works in the background, so that the call which asked can take
// an instance that comes free sooner, or give up without wasting the work.
func (p *Pool) startInstance() {
	p.starting++
	go func() {
		var inst *Instance
		var reserved bool
		c, err := p.load()
		if err == nil {
			size := c.startsWith.Load()
			if reserved, err = p.reserve(size); reserved {
				inst, err = newInstance(p, c, size)
			}
		}

		p.mu.Lock()
		defer p.unlockAndSignal()
		if p.starting--; reserved {
			p.launched--
		}
		switch busy := errors.Is(err, ErrBusy); {
		case inst != nil:
			p.totals.Started++
			p.offer(inst)
		case err == nil, busy && p.busy+p.launched > 0: // the calls wait for the other instances
		case p.busy == 0:
			for p.waiters.Len() > 0 {
				if p.answerOldest(grant{err: err}); busy {
					p.totals.Rejected++
				}
			}
		case p.waiters.Len() > 0:
			p.answerOldest(grant{err: err})
		}
		p.serveWaiters()
	}()
}

// load returns the compiled module. It stays loaded while an instance is starting.
func (p *Pool) load() (*code, error) {
	p.loading.Lock()
	defer p.loading.Unlock()
	p.mu.Lock()
	c := p.code
	p.mu.Unlock()
	if c != nil {
		return c, nil
	}

	c, err := p.engine.compile(p.lifetime, &p.spec)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.code, p.idleFor = c, 0
	p.totals.Loads++
	p.engine.budget.track(p, true)
	p.scheduleSweep()
	return c, nil
}

func (p *Pool) scheduleSweep() {
	if idleAfter := p.spec.Limits.IdleAfter; idleAfter > 0 {
		p.sweeper = time.AfterFunc(idleAfter/sweepsUntilIdle, p.sweep)
	}
}

// sweep closes the instances that have been idle for long enough, and unloads
// the module once the whole pool has.
func (p *Pool) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	p.idle = slices.DeleteFunc(p.idle, func(inst *Instance) bool {
		if inst.idleFor++; inst.idleFor <= sweepsUntilIdle {
			return false
		}
		inst.close()
		return true
	})
	if p.idleFor++; p.idleFor > sweepsUntilIdle && len(p.idle)+p.busy+p.starting == 0 {
		p.unload()
	} else {
		p.scheduleSweep()
	}
}

func (p *Pool) unload() {
	if p.sweeper != nil {
		p.sweeper.Stop()
	}
	if p.code != nil {
		p.code.close()
		p.engine.budget.track(p, false)
	}
	p.sweeper, p.code = nil, nil
}
