// Package lock is the building block for leases on names.
package lock

import (
	"context"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Limits on a request.
const (
	MaxWait  = 5 * time.Minute
	maxLease = math.MaxInt32 * time.Second
)

// The holder may be on another host, so a waiter asks again at growing intervals.
const (
	firstPoll = 5 * time.Millisecond
	lastPoll  = 100 * time.Millisecond
)

var (
	errNotConfigured = fault.Kind{Code: "ERR_LOCK_STORE_NOT_CONFIGURED", HTTP: http.StatusInternalServerError, GRPC: codes.FailedPrecondition}
	errNoStore       = fault.Kind{Code: "ERR_LOCK_STORE_NOT_FOUND", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errLock          = fault.Kind{Code: "ERR_TRY_LOCK", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errUnlock        = fault.Kind{Code: "ERR_UNLOCK", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
)

// Store is a lock store as one app sees it.
type Store struct {
	*scope.Component
	impl   components.LockStore
	prefix string
}

// Bind reads the options that are the host's to apply, whatever the store's type.
func Bind(component *scope.Component) (scope.Resource, error) {
	prefix, err := state.KeyPrefix(component)
	return &Store{Component: component, impl: component.Impl.(components.LockStore), prefix: "lock" + state.Separator + prefix}, err
}

// Request names a lock and who asks for it.
type Request struct {
	Store, Resource, Owner string
	// Lease is for Acquire and Renew.
	Lease time.Duration
	// Wait is how long Acquire waits for a lock that is held.
	Wait time.Duration
}

// Acquire takes a lock. The token is greater than that of any earlier holder.
func Acquire(ctx context.Context, caller *scope.Scope, r Request) (token uint64, ok bool, err error) {
	store, key, err := r.resolve(caller, true)
	if err != nil {
		return 0, false, err
	}
	deadline := time.Now().Add(r.Wait)
	for poll := firstPoll; ; poll = min(2*poll, lastPoll) {
		err := store.Call(ctx, "lock", func(ctx context.Context) (err error) {
			token, ok, err = store.impl.TryLock(ctx, key, r.Owner, r.Lease)
			return notAgain(err)
		})
		if err != nil {
			return 0, false, errLock.Errorf("failed to try acquiring lock: %w", err)
		}
		left := time.Until(deadline)
		if ok || left <= 0 {
			return token, ok, nil
		}
		select {
		case <-time.After(min(left, poll/2+rand.N(poll/2))):
		case <-ctx.Done():
			return 0, false, errLock.Errorf("stopped waiting for the lock: %w", ctx.Err())
		}
	}
}

// notAgain keeps a retry policy from sending a call that may have happened, since its second answer would be false.
func notAgain(err error) error {
	if components.FateOf(err) == components.InDoubt {
		return resiliency.Final(err)
	}
	return err
}

// Renew makes the owner's lease end that long from now.
func Renew(ctx context.Context, caller *scope.Scope, r Request) (status components.LockStatus, err error) {
	store, key, err := r.resolve(caller, true)
	if err != nil {
		return 0, err
	}
	err = store.Call(ctx, "renew", func(ctx context.Context) (err error) {
		status, err = store.impl.Renew(ctx, key, r.Owner, r.Lease)
		return err
	})
	return status, errLock.Wrap(err)
}

// Release ends the owner's lease.
func Release(ctx context.Context, caller *scope.Scope, r Request) (status components.LockStatus, err error) {
	store, key, err := r.resolve(caller, false)
	if err != nil {
		return 0, err
	}
	err = store.Call(ctx, "unlock", func(ctx context.Context) (err error) {
		status, err = store.impl.Unlock(ctx, key, r.Owner)
		return notAgain(err)
	})
	return status, errUnlock.Wrap(err)
}

func (r Request) resolve(caller *scope.Scope, leases bool) (store *Store, key string, err error) {
	store, found := scope.Lookup[*Store](caller, r.Store)
	switch {
	case !found && len(scope.All[*Store](caller)) == 0:
		err = errNotConfigured.Errorf("lock store is not configured")
	case !found:
		err = errNoStore.Errorf("lock store %s not found", r.Store)
	case r.Resource == "":
		err = fault.Malformed.Errorf("ResourceId is empty in lock store %s", r.Store)
	case r.Owner == "":
		err = fault.Malformed.Errorf("LockOwner is empty in lock store %s", r.Store)
	case strings.Contains(r.Resource, state.Separator):
		err = fault.Malformed.Errorf("ResourceId must not contain %s", state.Separator)
	case max(len(r.Resource), len(r.Owner)) > state.MaxKeySize:
		err = fault.Malformed.Errorf("ResourceId and LockOwner are limited to %d bytes", state.MaxKeySize)
	case leases && (r.Lease <= 0 || r.Lease > maxLease):
		err = fault.Malformed.Errorf("ExpiryInSeconds is not positive in lock store %s", r.Store)
	case r.Wait < 0 || r.Wait > MaxWait:
		err = fault.Malformed.Errorf("the wait for a lock must be from 0 to %v", MaxWait)
	default:
		key = store.prefix + r.Resource
	}
	return store, key, err
}
