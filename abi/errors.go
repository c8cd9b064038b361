package abi

// Code says what kind of failure an [Error] is.
type Code int64

// The error codes. A reader treats one that it does not know as CodeFailed.
const (
	CodeFailed      Code = 1 // anything not listed below
	CodeInvalid     Code = 2 // the request is malformed
	CodeNotFound    Code = 3 // no such component, app, secret or handler
	CodeDenied      Code = 4 // no grant, out of scope, or refused by a policy
	CodeConflict    Code = 5 // the name is taken, or a condition did not hold
	CodeLimit       Code = 6 // over a size or rate limit
	CodeTimeout     Code = 7 // the other side was too slow
	CodeUnsupported Code = 8 // an unknown Call or Op
	CodeDrop        Code = 9 // from a guest: do not deliver this again
)

// Error is the frame that either side sends in place of a reply.
type Error struct {
	Code    Code
	Message string
	// Status, from 400 to 599, is what an actor has chosen to answer its caller with.
	Status int64
}

func (f *Error) Error() string { return f.Message }

func (f *Error) fields(c *codec) {
	c.int(1, (*int64)(&f.Code))
	c.string(2, &f.Message)
	c.int(3, &f.Status)
}
