package berth

import (
	"errors"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Lock is a lease on a resource, shared by the replicas of one app.
// Locks act at once: a handler that fails does not give them back.
type Lock struct {
	Store, Resource string
	// Owner tells this holder from others. Only the owner can renew or unlock.
	Owner string
}

// Errors of a [Lock].
var (
	ErrLocked   = errors.New("the lock is held")
	ErrLockLost = errors.New("the lease has ended, or belongs to another owner")
)

// Acquire takes the lock for the given lease, waiting for up to wait, and
// otherwise returns [ErrLocked]. The token is greater than any earlier holder's,
// so that what the lock guards can turn away a holder whose lease has ended.
func (l Lock) Acquire(lease, wait time.Duration) (token int64, err error) {
	return l.call(abi.OpLock, lease, wait, ErrLocked)
}

// Renew makes the lease end that long from now, or returns [ErrLockLost].
func (l Lock) Renew(lease time.Duration) error {
	_, err := l.call(abi.OpLockRenew, lease, 0, ErrLockLost)
	return err
}

// Unlock ends the lease, or returns [ErrLockLost].
func (l Lock) Unlock() error {
	_, err := l.call(abi.OpUnlock, 0, 0, ErrLockLost)
	return err
}

func (l Lock) call(op abi.Op, lease, wait time.Duration, refused error) (int64, error) {
	var result abi.LockResult
	err := link.Call(op, &abi.Lock{
		Store: l.Store, Resource: l.Resource, Owner: l.Owner,
		LeaseMillis: lease.Milliseconds(), WaitMillis: wait.Milliseconds(),
	}, &result)
	if err == nil && !result.OK {
		err = refused
	}
	return result.Token, err
}
