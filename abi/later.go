package abi

// OpSendLater takes a [Later] and returns an empty frame. The request is sent once the handler has committed.
const OpSendLater Op = 14

// IdempotencyKey is the header that each attempt at a [Later] has the same value in.
const IdempotencyKey = "Idempotency-Key"

// Later is a request that is stored with a handler's effects.
type Later struct {
	// Request is as for [OpInvoke] if it has a Peer, and otherwise as for [OpFetch].
	Request Request
	// OwnRetries has the other two replace the host's default.
	OwnRetries  bool
	RetryMillis int64
	MaxRetries  int64 // negative for no limit
}

func (f *Later) fields(c *codec) {
	f.Request.fields(c)
	c.bool(100, &f.OwnRetries)
	c.int(101, &f.RetryMillis)
	c.int(102, &f.MaxRetries)
}
