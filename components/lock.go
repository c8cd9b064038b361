package components

import (
	"context"
	"time"
)

// LockStore hands out leases on names.
type LockStore interface {
	Component
	// TryLock takes the lock unless it is held, even by the same owner.
	// The token is greater than any issued for this key before.
	TryLock(ctx context.Context, key, owner string, lease time.Duration) (token uint64, ok bool, err error)
	// Renew makes the owner's lease end that long from now.
	Renew(ctx context.Context, key, owner string, lease time.Duration) (LockStatus, error)
	// Unlock ends the owner's lease.
	Unlock(ctx context.Context, key, owner string) (LockStatus, error)
}

// LockStatus is the outcome of Renew or Unlock. The numbers are Dapr's.
type LockStatus int

// The outcomes of Renew and Unlock.
const (
	LockOK LockStatus = iota
	LockMissing
	LockHeldByOther
)
