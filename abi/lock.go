package abi

// These take a [Lock] and return a [LockResult]. They act at once.
const (
	OpLock      Op = 8
	OpLockRenew Op = 9
	OpUnlock    Op = 10
)

// Lock names a lease.
type Lock struct {
	Store    string
	Resource string
	Owner    string
	// LeaseMillis is how long the lock lasts unless it is renewed.
	LeaseMillis int64
	// WaitMillis is how long OpLock waits for a lock that is held.
	WaitMillis int64
}

func (f *Lock) fields(c *codec) {
	c.string(1, &f.Store)
	c.string(2, &f.Resource)
	c.string(3, &f.Owner)
	c.int(4, &f.LeaseMillis)
	c.int(5, &f.WaitMillis)
}

// LockResult says whether the lock was taken, renewed or released.
type LockResult struct {
	OK bool
	// Token, from OpLock, is greater than that of any earlier holder.
	Token int64
}

func (f *LockResult) fields(c *codec) {
	c.bool(1, &f.OK)
	c.int(2, &f.Token)
}
