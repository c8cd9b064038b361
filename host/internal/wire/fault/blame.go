package fault

import (
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/berth/berth/components"
)

// Blame says whose doing a failure is. For an event, a job or a reminder, that decides what follows.
type Blame uint8

// Their numbers pass between hosts.
const (
	// Handler is the handler's own failure. It uses an attempt, and the last makes a dead letter or a failed run.
	Handler Blame = iota
	// Outage means that a backend or an app was away, full or moving. The work waits, and uses no attempt.
	Outage
	// Interruption means that the call broke off. The app may have been
	// restarting or have crashed on this work, so only the first few are forgiven.
	Interruption
)

// forgivenInterruptions is how many of those one piece of work may have before they use attempts.
const forgivenInterruptions = 3

// Waits reports whether work that failed with err is simply made again,
// given how often it has been interrupted before.
func Waits(err error, interruptions int) bool {
	blame := BlameOf(err)
	return blame == Outage || blame == Interruption && interruptions < forgivenInterruptions
}

// culprit is an error that knows whose doing it is.
type culprit interface {
	error
	Blame() Blame
}

// BlameOf goes by the outermost error in the chain that says, and otherwise by what happened to the connection.
func BlameOf(err error) Blame {
	if known, ok := errors.AsType[culprit](err); ok {
		return known.Blame()
	}
	failure, isNet := errors.AsType[*net.OpError](err)
	switch {
	case KindOf(err) == Busy, errors.Is(err, ErrClosing), isNet && failure.Op == "dial":
		return Outage
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return Interruption
	}
	return Handler
}

// On lays the blame for err, and leaves its text as it is. Nil stays nil.
func (b Blame) On(err error) error {
	if err == nil {
		return nil
	}
	return &blamed{err, b}
}

type blamed struct {
	error
	blame Blame
}

func (b *blamed) Unwrap() error { return b.error }
func (b *blamed) Blame() Blame  { return b.blame }

// OfBackend lays the blame for the error of a store, a broker or the host's own tables.
// A refusal is the caller's affair, and all else is an outage.
func OfBackend(err error) error {
	if fate := components.FateOf(err); fate == components.Done || fate == components.Refused {
		return err
	}
	return Outage.On(err)
}
