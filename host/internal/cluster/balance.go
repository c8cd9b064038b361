package cluster

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Invoke implements invoke.Remote. It goes on to another replica only if the last cannot have run the call.
func (c *Cluster) Invoke(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error) {
	untried := c.candidates(c.view.Load(), callee)
	if len(untried) == 0 {
		untried = c.candidates(c.freshView(ctx), callee)
	}
	return sendToAny(ctx, untried, callee, request)
}

func sendToAny(ctx context.Context, untried []*replica, callee scope.Identity, request *app.Request) (*app.Response, error) {
	failure := app.ErrUnknown
	for len(untried) > 0 {
		at := choose(untried, callee)
		r := untried[at]
		untried = slices.Delete(untried, at, at+1)

		response, err := r.send(ctx, callee, request)
		unreached := errors.Is(err, errUnreached)
		if ctx.Err() != nil {
			return response, err
		}
		r.breaker(callee).count(failed(response, err), unreached)
		if unreached {
			failure = err
		} else if !errors.Is(err, app.ErrUnknown) || request.Body.Stream != nil {
			return response, err
		}
	}
	return nil, failure
}

func (c *Cluster) candidates(v *view, callee scope.Identity) []*replica {
	return slices.DeleteFunc(slices.Clone(v.replicas[callee]), func(r *replica) bool { return r.host == c.id })
}

// choose picks a fit replica at random or, if there is none, any: a breaker steers calls, and never fails them.
func choose(replicas []*replica, callee scope.Identity) int {
	order := rand.Perm(len(replicas))
	for _, at := range order {
		if r := replicas[at]; r.preferred && r.breaker(callee).admit() {
			return at
		}
	}
	return order[0]
}

func failed(response *app.Response, err error) bool {
	if err != nil {
		return fault.KindOf(err).HTTP >= http.StatusInternalServerError
	}
	return response.Status >= http.StatusInternalServerError
}

const (
	tripAfter  = 5 // failures in a row
	probeEvery = 5 * time.Second
)

// breaker keeps calls from one replica that is failing. Resiliency's breakers are for an app as a whole.
type breaker struct {
	mu        sync.Mutex
	failures  int
	nextProbe time.Time
}

func (l *link) breaker(app scope.Identity) *breaker {
	b, ok := l.breakers.Load(app)
	if !ok {
		b, _ = l.breakers.LoadOrStore(app, new(breaker))
	}
	return b.(*breaker)
}

// admit lets through every call while the breaker is closed, and a probe now and then while it is open.
func (b *breaker) admit() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failures < tripAfter {
		return true
	}
	due := time.Now().After(b.nextProbe)
	if due {
		b.nextProbe = time.Now().Add(probeEvery)
	}
	return due
}

func (b *breaker) count(failed, unreached bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !failed {
		b.failures = 0
		return
	}
	if b.failures++; unreached {
		b.failures = tripAfter
	}
	b.nextProbe = time.Now().Add(probeEvery)
}
