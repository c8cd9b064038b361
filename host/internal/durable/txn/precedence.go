package txn

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// precedenceAfter is how many runs a handler may lose before it is given precedence.
const precedenceAfter = 4

// precedence lets a transaction that keeps losing get through, whichever keys
// its next run reads. It reserves each key as it reads it, and the host's other
// transactions wait to write that key until the run is over. To reserve a key
// it waits only for commits that are already under way, so it cannot deadlock.
type precedence struct {
	// turns gives it to one of an app's transactions at a time.
	turns lockTable

	mu         sync.Mutex
	reserved   map[reservation]int
	committing map[*Txn][]*entry // with what each writes
	changed    chan struct{}     // nil while nobody waits
}

// reservation is of a key, or of all that start with it.
type reservation struct {
	key    string
	prefix bool
}

func (r reservation) covers(e *entry) bool {
	return e.key == r.key || r.prefix && strings.HasPrefix(e.key, r.key)
}

// turnOf keeps nested calls apart from their callers, who wait for them.
func turnOf(work Work) []string {
	return []string{work.Caller.String() + "/" + strconv.Itoa(work.Depth)}
}

// await returns, with mu held either way, once blocked is false.
func (p *precedence) await(ctx context.Context, blocked func() bool) error {
	for ctx.Err() == nil && blocked() {
		if p.changed == nil {
			p.changed = make(chan struct{})
		}
		changed := p.changed
		p.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		p.mu.Lock()
	}
	return ctx.Err()
}

func (p *precedence) wake() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

// reserve returns once no other transaction can change the key.
func (p *precedence) reserve(ctx context.Context, t *Txn, key reservation) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.reserved == nil {
		p.reserved = map[reservation]int{}
	}
	p.reserved[key]++
	t.reserved = append(t.reserved, key)
	return p.await(ctx, func() bool {
		for _, written := range p.committing {
			if slices.ContainsFunc(written, key.covers) {
				return true
			}
		}
		return false
	})
}

func (p *precedence) anyReserved(written []*entry) bool {
	for reserved := range p.reserved {
		if slices.ContainsFunc(written, reserved.covers) {
			return true
		}
	}
	return false
}

// enter reports whether the transaction may write its keys now, and if so notes that it is doing that.
func (p *precedence) enter(t *Txn, written []*entry) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if t.precedence == nil && p.anyReserved(written) {
		return false
	}
	if p.committing == nil {
		p.committing = map[*Txn][]*entry{}
	}
	p.committing[t], t.entered = written, true
	return true
}

func (p *precedence) awaitRelease(ctx context.Context, written []*entry) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.await(ctx, func() bool { return p.anyReserved(written) })
}

// leave ends a run, and whatever it has reserved or entered.
func (p *precedence) leave(t *Txn) {
	if !t.entered && len(t.reserved) == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.committing, t)
	for _, key := range t.reserved {
		if p.reserved[key]--; p.reserved[key] == 0 {
			delete(p.reserved, key)
		}
	}
	t.entered, t.reserved = false, nil
	p.wake()
}
