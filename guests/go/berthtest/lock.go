package berthtest

import (
	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

type lockName struct{ store, resource string }

// HoldLock gives a lock to its owner, taking it from any other.
func (h *Host) HoldLock(lock berth.Lock) { h.locks[lockName{lock.Store, lock.Resource}] = lock.Owner }

func init() {
	provide(abi.OpLock, func(h *Host, lock *abi.Lock) (abi.Frame, *abi.Error) {
		name := lockName{lock.Store, lock.Resource}
		if _, held := h.locks[name]; held {
			return &abi.LockResult{}, nil
		}
		h.locks[name] = lock.Owner
		return &abi.LockResult{OK: true, Token: h.next()}, nil
	})
	provide(abi.OpLockRenew, func(h *Host, lock *abi.Lock) (abi.Frame, *abi.Error) {
		return &abi.LockResult{OK: h.owns(lock)}, nil
	})
	provide(abi.OpUnlock, func(h *Host, lock *abi.Lock) (abi.Frame, *abi.Error) {
		owned := h.owns(lock)
		if owned {
			delete(h.locks, lockName{lock.Store, lock.Resource})
		}
		return &abi.LockResult{OK: owned}, nil
	})
}

func (h *Host) owns(lock *abi.Lock) bool {
	owner, held := h.locks[lockName{lock.Store, lock.Resource}]
	return held && owner == lock.Owner
}
